"""Economic dispatch of generating units."""
