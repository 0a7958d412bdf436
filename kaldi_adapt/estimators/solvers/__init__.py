"""The numerical solvers behind the methods."""
