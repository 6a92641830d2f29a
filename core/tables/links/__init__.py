"""Tables of the links between nodes."""
