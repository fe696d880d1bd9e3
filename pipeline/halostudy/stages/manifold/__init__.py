"""The `manifold` section and what it turns on."""
