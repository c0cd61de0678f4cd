"""Recursions over time. They take arrays and know no model."""
