"""How power flows: what follows on the network from the outputs that the units reached."""
