"""Periodic orbits, their families and their invariant manifolds."""
