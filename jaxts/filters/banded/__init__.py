"""Recursions for banded matrices, such as the precision matrix of an AR(1) path."""
