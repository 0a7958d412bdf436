"""Forced alignment: a transcript's trellis, its best and posterior paths, refining and confidences."""
