"""What the benchmark's sections share: timing in turns, and lines of a table."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np


class Timing(NamedTuple):
    result: Any
    warm: float
    first: float  # Tracing and compilation included.

    def per(self, units: float) -> "Timing":
        return self._replace(warm=self.warm / units, first=self.first - self.warm)


class Bench:
    def __init__(self, quick: bool) -> None:
        self.quick = quick

    def size(self, full: int) -> int:
        return max(full // 100, 1) if self.quick else full

    def time(self, *functions: Callable[[], Any], repeats: int = 7) -> list[Timing]:
        results, times = {}, {function: [] for function in functions}
        for _ in range(2 if self.quick else repeats + 1):
            for function in functions:
                start = time.perf_counter()
                results[function] = jax.block_until_ready(function())
                times[function].append(time.perf_counter() - start)
        return [Timing(results[f], statistics.median(t[1:]), t[0]) for f, t in times.items()]


def seconds(value: float) -> str:
    unit, scale = next(
        (u, s) for u, s in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 0)) if value >= s
    )
    return f"{value / (scale or 1e-9):.3g} {unit}"


LINES: list[str] = []


def show(text: str) -> None:
    LINES.append(text)
    print(text, flush=True)


def line(*cells: str) -> None:
    show(f"| {' | '.join(cells)} |")


def header(*cells: str) -> None:
    show("")
    line(*cells)
    line(*["---"] * len(cells))


def against(work: str, ours: Timing, peer: str, theirs: Timing, target: float) -> None:
    gain = theirs.warm / ours.warm
    verdict = f"{target:,}×: {'met' if gain >= target else '**missed**'}"
    compiling = f"{max(ours.first, 0):.1f} s"
    line(work, seconds(ours.warm), compiling, peer, seconds(theirs.warm), f"{gain:,.1f}×", verdict)


def peer_header() -> None:
    header("work", "jaxbranch", "compile", "peer", "peer's time", "ratio", "target")


def agree(ours: Any, theirs: Any, tolerance: float) -> None:
    np.testing.assert_allclose(ours, theirs, rtol=tolerance, err_msg="the answers differ")


def limit(work: str, measured: float, most: float, unit: str = "s") -> None:
    line(
        work,
        f"{measured:.3g} {unit}",
        f"{most:g} {unit}: {'met' if measured <= most else '**missed**'}",
    )


def at_most(work: str, ours: float, base: str, theirs: float, most: float) -> None:
    """A time that should be at most so many times another."""
    verdict = f"at most {most:g}×: {'met' if ours <= most * theirs else '**missed**'}"
    line(work, seconds(ours), base, seconds(theirs), f"{ours / theirs:.2f}×", verdict)


def cost_header() -> None:
    header("work", "jaxbranch", "against", "its time", "ratio", "target")
