"""Do conversion against time and Đ tell the paper's model from its rivals, in a RAFT batch?

The data is that of `linexp-raft`, without noise, at one monomer concentration. Each rival is fitted
to it, and its least χ² is about the lead in AIC that the paper's model could expect.
"""

import dataclasses

import common
import jax
import numpy as np

import jaxbranch as jb

PAPER = jb.load_model("linexp-raft")
AGENT, TIMES = np.array([0.005, 0.01, 0.02, 0.04, 0.08]), np.array([900.0, 1800, 3600, 7200])
CHARGE = {"monomer": 3.5, "initiator": 0.002, "temperature": 333.15}
MEASURED = {
    "branching": ["branching_fraction"],
    "and conversion": ["branching_fraction", "conversion"],
    "and Đ": ["branching_fraction", "dispersity"],
    "and both": ["branching_fraction", "conversion", "dispersity"],
}
UNMEASURED = 1e6  # A σ so many times larger leaves a point out, without another program.


def step(rate: float, reagent: str = "", **keys: object) -> jb.Event:
    """An ordinary rate constant. The agent takes the radical's chain, and gives it another."""
    own = {reagent: 1} if reagent else {}
    makes = own if reagent == "control_agent" else {}
    return jb.Event(jb.Exponential(rate=rate), order=own, consumes=own, makes=makes, **keys)


def rivals() -> dict[str, jb.Process]:
    """A living chain keeps its length when it is exchanged, so it is short only at first."""
    waits, termination = {"propagation": 3}, PAPER.events["termination"]
    short_chains = {
        "propagation": step(3e4, "monomer"),
        "backbiting": step(1e3, requires=waits),
        "deactivation": step(1e6, "control_agent"),
        "termination": termination,
    }
    trapping = {
        "propagation": step(3e4, "monomer", state="end"),
        "backbiting": step(1e3, requires=waits, state="end", to="mid"),
        "branching": step(1e3, "monomer", state="mid", to="end"),
        "trapping": step(1e5, "control_agent", state="mid", to="end"),
        "deactivation": step(1e6, "control_agent", state="end"),
        "termination": dataclasses.replace(termination, to="end"),
    }
    branches = {"branching_fraction": {"of": ["branching"], "per": ["propagation", "branching"]}}
    return {
        "short chains": dataclasses.replace(PAPER, events=short_chains),
        "trapping": dataclasses.replace(
            PAPER, events=trapping, states=["end", "mid"], observables=branches
        ),
    }


def study() -> jb.Measurements:
    """Branching at the end, with σ = 4%. Conversion and Đ throughout, with σ = 0.015 and 2%."""
    agent, time = (x.ravel() for x in np.meshgrid(AGENT, TIMES, indexing="ij"))
    exact, names = (
        jb.observe(PAPER, CHARGE | {"control_agent": agent, "time": time}),
        MEASURED["and both"],
    )
    values, observables = np.concatenate([exact[x] for x in names]), np.repeat(names, len(time))
    sigma = np.concatenate(
        [0.04 * exact[names[0]], np.full(len(time), 0.015), 0.02 * exact[names[2]]]
    )
    agent, time = np.tile(agent, 3), np.tile(time, 3)
    kept = (observables != names[0]) | (time == TIMES[-1])
    conditions = CHARGE | {"control_agent": agent[kept], "time": time[kept]}
    return jb.Measurements(
        conditions,
        values[kept],
        sigma[kept],
        observables=observables[kept].tolist(),
        synthetic=True,
    )


options = common.parser(__doc__).parse_args()
data = study()
sigmas = np.array(
    [np.where(np.isin(data.observables, x), 1, UNMEASURED) * data.sigma for x in MEASURED.values()]
)
values, numbers = np.tile(data.values, (len(MEASURED), 1)), {}
for name, model in list(rivals().items())[: 1 if options.quick else None]:
    least = common.least_chi2(
        model, data, values, sigmas, fix=["time_unit"], starts=2 if options.quick else 16, steps=100
    )
    numbers[name] = dict(zip(MEASURED, jax.device_get(least), strict=True))

picture, axes = common.figure("Rivals fitted to the paper's model in a synthetic RAFT batch")
for name, least in numbers.items():
    axes.plot(list(least), np.maximum(list(least.values()), 0.01), "o-", label=name)
axes.axhline(10, color="grey", linestyle=":")
axes.set(xlabel="measured", ylabel="least χ²", yscale="log")
axes.legend()
common.save("living_rivals", options, picture, numbers)
