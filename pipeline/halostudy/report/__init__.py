"""Datasets in; one offline page, with its figures and tables, out."""
