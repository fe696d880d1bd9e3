"""Labelled zarr stores, and the safe writing of results."""
