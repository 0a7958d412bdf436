"""The only modules that import numba: the decorator of kernels, and vectors. Kernels stay beside their callers."""
