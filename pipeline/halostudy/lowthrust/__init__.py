"""Least-fuel, least-time and least-thrust transfers, by shooting on Pontryagin's conditions."""
