"""Who takes part: which process holds which nodes, and how they join and leave."""
