"""Five simulated runs of the single-constraint process converge on c2 / (c1 + n0 c2)."""

import common
import numpy as np

import jaxbranch as jb

N0, RUNS = 3, 5

options = common.parser(__doc__).parse_args()
lengths = np.geomspace(10, 10_000, 4 if options.quick else 60).round().astype(int)
picture, axes = common.figure(f"A single constraint, n0 = {N0}: {RUNS} simulated runs each")
numbers = {}
for rate, color in ((1.0, "C0"), (0.2, "C1")):
    events = {
        "1": jb.Event(jb.Exponential(1.0)),
        "2": jb.Event(jb.Exponential(1 / rate), requires={"1": N0}),
    }
    model = jb.Process(events, ratio=("2", "1"))
    # With one seed, a shorter run is the beginning of a longer one.
    counts = [jb.simulate(model, options.seed, n, RUNS).counts for n in lengths]
    ratios = np.array([count["2"] / count["1"] for count in counts])
    formula = rate / (1 + N0 * rate)
    axes.semilogx(lengths, ratios, color=color, linewidth=0.8, alpha=0.7)
    axes.axhline(formula, color=color, linestyle="--", label=f"formula, c2/c1 = {rate:g}")
    numbers[f"c2/c1 = {rate:g}"] = {
        "formula": formula,
        "quadrature": jb.branching_fraction(model),
        "runs": ratios[-1],
    }
axes.set(xlabel="events", ylabel="n2 / n1")
axes.legend(loc="lower right")
common.save("single_constraint", options, picture, numbers)
