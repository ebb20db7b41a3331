"""Telling the user what long work is doing."""

from collections.abc import Callable

Progress = Callable[[int, int], None]
"""Called with the work done so far and the work in all."""
