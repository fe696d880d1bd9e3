"""The `mission` section and what it turns on."""
