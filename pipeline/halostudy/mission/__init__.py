"""A whole mission in the real ephemeris: launch, Lissajous orbit, return and entry."""
