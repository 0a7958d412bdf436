"""Whole acoustic models: from HTK and Sphinx into Kaldi's files, and from those to HTK's."""
