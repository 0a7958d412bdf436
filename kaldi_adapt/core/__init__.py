"""Models and adaptations, as arrays and nothing else."""
