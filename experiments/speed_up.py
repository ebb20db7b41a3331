"""Cost and error of one branching fraction: a compiled simulation of G events, or the exact model.

The paper reports a speed-up of about G = 10,000. Both methods are timed here in large batches,
where neither pays for Python, and also as single calls.
"""

import statistics
import time
from collections.abc import Callable

import common
import jax
import numpy as np

import jaxbranch as jb

PAPER_G, CHAINS = 10_000, 256
MODEL, CONDITIONS = jb.load_model("linexp-solution"), {"control_agent": 0.01}

options = common.parser(__doc__).parse_args()


def seconds(function: Callable[[], object]) -> float:
    """The median of warm runs."""
    times = []
    for _ in range(2 if options.quick else 6):
        start = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


points = np.full(2_000 if options.quick else 10**6, CONDITIONS["control_agent"])
exact = float(jb.branching_fraction(MODEL, **CONDITIONS))
exact_cost = seconds(lambda: jb.branching_fraction(MODEL, points)) / len(points)
exact_error = max(float(jb.quadrature_error(MODEL, CONDITIONS)), np.finfo(float).eps)

lengths = [10**power for power in range(2, 5 if options.quick else 7)]
costs, errors = [], []
for length in lengths:
    counts = jb.simulate(MODEL, options.seed, length, CHAINS, CONDITIONS).counts
    errors.append(np.sqrt(np.mean((counts["backbiting"] / counts["propagation"] / exact - 1) ** 2)))
    costs.append(seconds(lambda n=length: jb.simulate(MODEL, 0, n, CHAINS, CONDITIONS)) / CHAINS)

# The error falls as 1/√G. Our own accuracy is far beyond any G that can be run: it is extrapolated.
per_event, error_at_one = costs[-1] / lengths[-1], errors[-1] * lengths[-1] ** 0.5
one_simulation = seconds(lambda: jb.simulate(MODEL, 0, PAPER_G, 1, CONDITIONS))
numbers = {
    "G": lengths,
    "simulation_seconds": costs,
    "simulation_relative_error": errors,
    "exact_seconds": exact_cost,
    "exact_relative_error": exact_error,
    "speed_up_at_paper_G": per_event * PAPER_G / exact_cost,
    "speed_up_at_paper_G_single_calls": one_simulation
    / seconds(lambda: jb.branching_fraction(MODEL, **CONDITIONS)),
    "speed_up_at_equal_error": {
        f"{error:g}": per_event * (error_at_one / error) ** 2 / exact_cost
        for error in (1e-2, 1e-3, 1e-10)
    },
}

picture, panels = common.figure("One branching fraction: linexp-solution at control agent 0.01", 2)
for axes, simulated, ours, label in zip(
    panels,
    (costs, errors),
    (exact_cost, exact_error),
    ("time in a batch (s)", "relative error"),
    strict=True,
):
    axes.loglog(lengths, simulated, "o-", label="compiled simulation")
    axes.axhline(ours, color="C1", label="exact")
    axes.axvline(PAPER_G, color="grey", linestyle=":", label="the paper's G")
    axes.set(xlabel="G, events in a chain", ylabel=label)
    axes.legend()
common.save("speed_up", options, picture, numbers)
