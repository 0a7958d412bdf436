"""The beam search over HCLG, and its lattices."""
