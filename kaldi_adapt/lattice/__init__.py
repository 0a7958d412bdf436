"""Lattices as arrays: forward-backward, rescoring, best path and accuracy."""
