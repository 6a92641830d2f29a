"""The learner that follows moving limits. `learner.py` has the method."""
