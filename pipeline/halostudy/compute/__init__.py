"""Fanning cases out over dask workers, and keeping what they finish."""
