"""Recursions over time. They take arrays and know no model."""

from jaxts.filters._conjugate import conjugate_filter, conjugate_forecast
from jaxts.filters._kalman import ffbs, forecast, kalman_filter, simulation_smoother, smoother
from jaxts.filters._particle import particle_filter
from jaxts.filters._particle_form import ParticleForm
from jaxts.filters._state_space import StateSpace

__all__ = [
    "ParticleForm",
    "StateSpace",
    "conjugate_filter",
    "conjugate_forecast",
    "ffbs",
    "forecast",
    "kalman_filter",
    "particle_filter",
    "simulation_smoother",
    "smoother",
]
