"""How often the 95% intervals hold the truth in four hard cases, over synthetic data sets.

The noise is estimated from the residuals in each. The sets are fitted as batches, and checked
against `fit` on the first few, as in `interval_coverage.py`.
"""

import dataclasses
from typing import NamedTuple

import common
import jax
import numpy as np

import jaxbranch as jb

REWEIGHTINGS = 4


class Case(NamedTuple):
    model: jb.Process
    truth: dict[str, float]
    conditions: dict[str, np.ndarray]
    sigma: float
    noise: str = "absolute"
    starts: int = 2


def feeds(first: np.ndarray) -> dict[str, np.ndarray]:
    return {"monomer_1": first, "monomer_2": 1 - first}


CASES = {
    "penultimate model": Case(
        jb.copolymer(memory=2),
        {"p111.rate": 0.25, "p211.rate": 0.6, "p122.rate": 0.4, "p222.rate": 0.15},
        feeds(np.linspace(0.05, 0.95, 12)),
        0.005,
        starts=16,
    ),
    "drifting batch": Case(
        jb.copolymer(),
        {"p11.rate": 2.5, "p22.rate": 0.4},
        feeds(np.repeat([0.2, 0.5, 0.8], 3)) | {"conversion": np.tile([0.2, 0.5, 0.8], 3)},
        0.01,
    ),
    "ratio near 0": Case(
        jb.copolymer(), {"p11.rate": 0.003, "p22.rate": 0.5}, feeds(np.linspace(0.1, 0.9, 8)), 0.01
    ),
    "25% relative noise": Case(
        jb.load_model("classical"),
        {"backbiting.tau": 30.0},
        {"monomer": np.geomspace(0.3, 6, 40), "control_agent": np.zeros(40)},
        0.25,
        "proportional",
    ),
}


def coverage(case: Case, draws: int, checked: int, random: np.random.Generator) -> dict[str, float]:
    name, exact = next(
        iter(jb.observe(case.model.with_parameters(case.truth), case.conditions).items())
    )
    is_proportional, count = case.noise == "proportional", len(exact)
    sigma = case.sigma * (np.asarray(exact) if is_proportional else np.ones(count))
    data = jb.Measurements(case.conditions, exact, sigma, synthetic=True)
    values, model = common.copies(data, draws, random), case.model

    def predicted(values: jax.Array, sigma: jax.Array) -> jax.Array:
        best = jb.estimate(model, dataclasses.replace(data, values=values, sigma=sigma), starts=2)
        return jb.observe(best.model, case.conditions)[name]

    weights = np.ones_like(values)
    for _ in range(REWEIGHTINGS * is_proportional):
        weights = np.asarray(jax.vmap(predicted)(values, weights))
    least, *held = (
        common.least_chi2(model, data, values, case.sigma * weights, fix=fix, starts=case.starts)
        for fix in ({}, *({key: x, **unit(model)} for key, x in case.truth.items()))
    )
    covered = common.is_inside(np.min([least, *held], 0), np.array(held), count - len(case.truth))
    sets = (jb.Measurements(case.conditions, y) for y in values[:checked])
    fits = [jb.fit(model, x, noise=case.noise).parameters for x in sets]
    by_fit = [[common.holds(x[key], true) for x in fits] for key, true in case.truth.items()]
    agreement = {"agrees with fit": np.mean(covered[:, :checked] == by_fit)}
    return dict(zip(case.truth, covered.mean(1), strict=True)) | agreement


def unit(model: jb.Process) -> dict[str, None]:
    """What sets the unit of time, where no fixed rate does."""
    return {} if model.limits else {"propagation.tau": None}


options = common.parser(__doc__).parse_args()
draws, checked = (32, 1) if options.quick else (1000, 10)
cases = dict(list(CASES.items())[2:]) if options.quick else CASES
random = np.random.default_rng(options.seed)
numbers = {label: coverage(case, draws, checked, random) for label, case in cases.items()}

picture, axes = common.figure(f"Coverage of 95% intervals on {draws} synthetic data sets")
for label, case in cases.items():
    axes.plot([100 * numbers[label][key] for key in case.truth], [label] * len(case.truth), "o")
axes.axvline(95, color="grey", linestyle=":")
axes.set(xlabel="intervals that hold the truth (%)")
axes.margins(0.2)
common.save("hard_coverage", options, picture, {"draws": draws, **numbers})
