"""How a node combines what it hears."""
