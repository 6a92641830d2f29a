"""Studies of many runs: comparing learners, and sweeping over settings."""
