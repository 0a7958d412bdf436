"""Dictionaries and phonetic contexts as graphs, and guessed pronunciations."""
