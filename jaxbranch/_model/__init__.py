"""Events, the rules that enable them, and the conditions that set their pace."""

from .event import Event, Reaction
from .observable import Observable
from .parameters import Limits, Parameter
from .process import Process

__all__ = ["Event", "Limits", "Observable", "Parameter", "Process", "Reaction"]
