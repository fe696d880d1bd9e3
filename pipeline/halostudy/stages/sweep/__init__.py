"""The `sweep` section and what it turns on."""
