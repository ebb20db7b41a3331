"""Events, their constraints and their concentrations."""

from .process import Event, Limits, Process

__all__ = ["Event", "Limits", "Process"]
