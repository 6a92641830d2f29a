"""Launch, simulate, replay, score and study runs."""
