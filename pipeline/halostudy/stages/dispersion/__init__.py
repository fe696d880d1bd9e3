"""The `dispersion` section and what it turns on."""
