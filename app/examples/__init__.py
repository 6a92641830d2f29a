"""Bundled scenarios and the files that `dualcast init` writes."""
