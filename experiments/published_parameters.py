"""Branching against control agent for the paper's five parameter sets, exact and simulated."""

import common
import numpy as np

import jaxbranch as jb

EVENTS = 10_000
PRESETS = {
    "solution": ("linexp-solution", "mixed-solution"),
    "bulk": ("linexp-bulk", "linexp-bulk-mc", "mixed-bulk"),
}

options = common.parser(__doc__).parse_args()
chains, fine = 16 if options.quick else 256, np.linspace(0, 0.16, 200)
title = f"The paper's parameters at monomer = 1: exact (lines) and {chains} chains of G = 10,000"
picture, panels = common.figure(title, 2)
numbers = {"control_agent": common.CONTROL_AGENT}
for axes, (medium, names) in zip(panels, PRESETS.items(), strict=True):
    for name in names:
        model = jb.load_model(name)
        run = jb.simulate(
            model, options.seed, EVENTS, chains, {"control_agent": common.CONTROL_AGENT}
        )
        (line,) = axes.plot(fine, jb.branching_fraction(model, fine), label=name)
        axes.errorbar(
            common.CONTROL_AGENT, run.ratio, run.stderr, fmt="o", mfc="none", color=line.get_color()
        )
        exact = jb.branching_fraction(model, common.CONTROL_AGENT)
        numbers[name] = {"exact": exact, "simulated": run.ratio, "stderr": run.stderr, "z": run.z}
    axes.set(title=medium, xlabel="control agent", ylabel="branching fraction")
    axes.legend()
common.save("published_parameters", options, picture, numbers)
