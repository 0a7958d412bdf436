"""Statistics that add up, and the kernels that fill them."""
