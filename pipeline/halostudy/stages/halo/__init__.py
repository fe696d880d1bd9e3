"""The `halo` section and what it turns on."""
