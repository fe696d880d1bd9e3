"""The `returns` section and what it turns on."""
