"""dualcast."""
