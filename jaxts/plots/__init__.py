"""Figures of fits and forecasts."""
