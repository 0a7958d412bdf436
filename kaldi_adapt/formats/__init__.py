"""Kaldi's file formats and our own, one module for each kind of object."""
