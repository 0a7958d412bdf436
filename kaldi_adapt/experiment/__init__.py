"""Kaldi's directories and MFA's archives: what is in them, and the runs that read and write them."""
