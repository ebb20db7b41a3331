"""A process that the paper's method does not reach by hand, checked by simulation.

Five events with four kinds of law: `fold` needs 3 `grow`; `link` needs 2 `fold` and 1 `pause`; and
`cut` needs 1 `link` and 4 `grow`.
"""

import common
import numpy as np

import jaxbranch as jb

MODEL = jb.Process(
    {
        "grow": jb.Event(jb.LinExp(0.2, 1.0)),
        "pause": jb.Event(jb.Exponential(1.0), order={"X": 1}),
        "fold": jb.Event(jb.Weibull(2.0, 1.0), requires={"grow": 3}),
        "link": jb.Event(jb.Uniform(0.1, 1.5), requires={"fold": 2, "pause": 1}),
        "cut": jb.Event(jb.Exponential(0.7, delay=0.2), requires={"link": 1, "grow": 4}),
    }
)

options = common.parser(__doc__).parse_args()
points, fine = np.geomspace(0.01, 10, 7), np.geomspace(0.01, 10, 7 if options.quick else 60)
events, chains = (1_000, 64) if options.quick else (10_000, 1_000)
run = jb.simulate(MODEL, options.seed, events, chains, {"X": points})

title = f"Interacting constraints: exact (lines) and {chains} chains of {events:,} events"
picture, (top, scores) = common.figure(title, 2)
for name, frequency in jb.frequencies(MODEL, {"X": fine}).items():
    (line,) = top.loglog(fine, frequency, label=name)
    top.plot(points, run.frequencies[name], "o", mfc="none", color=line.get_color())
    scores.semilogx(points, run.frequency_z[name], "o", color=line.get_color())
top.set(xlabel="concentration of X", ylabel="frequency")
top.legend()
scores.axhspan(-2, 2, color="0.92", zorder=0)
scores.set(xlabel="concentration of X", ylabel="z of the simulation")
numbers = {
    "X": points,
    "enabled_sets": len(jb.subsets(MODEL, {"X": fine})),
    "simulated": run.frequencies,
    "expected": run.expected_frequencies,
    "z": run.frequency_z,
}
common.save("interacting_constraints", options, picture, numbers)
