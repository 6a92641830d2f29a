"""Units, their curves and their meters."""
