"""Learning a prior from training speakers."""
