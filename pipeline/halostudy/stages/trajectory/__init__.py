"""The `trajectory` section and what it turns on."""
