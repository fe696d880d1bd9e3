"""One module a stage: settings and earlier datasets in, one dataset out."""
