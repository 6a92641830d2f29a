"""A site that is run from one meter: that meter, and what is said of it, of losses and voltages."""
