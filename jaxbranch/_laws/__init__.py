"""Waiting-time laws, one class to a file."""

from .base import Distribution
from .exponential import Exponential
from .gamma import Gamma
from .linexp import LinExp
from .lognormal import LogNormal
from .uniform import Uniform
from .weibull import Weibull

__all__ = ["Distribution", "Exponential", "Gamma", "LinExp", "LogNormal", "Uniform", "Weibull"]
