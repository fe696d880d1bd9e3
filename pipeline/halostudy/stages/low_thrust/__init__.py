"""The `low_thrust` section and what it turns on."""
