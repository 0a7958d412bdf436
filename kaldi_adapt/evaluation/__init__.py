"""Decoding, scoring and comparing adaptations."""
