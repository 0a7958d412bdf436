"""Folders of recordings with their transcripts and TextGrids."""
