"""One learner process: learners, links to peers and the round loop."""
