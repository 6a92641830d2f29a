"""Reading a run folder as it grows, in a fixed amount of memory."""
