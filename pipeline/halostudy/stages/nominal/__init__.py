"""The `nominal` section and what it turns on."""
