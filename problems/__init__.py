"""The kinds of problem, a folder each. `core/registry.py` lists them."""
