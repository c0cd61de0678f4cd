"""The ``jaxts`` command."""

from jaxts.cli._main import main

__all__ = ["main"]
