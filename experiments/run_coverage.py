"""How often the 95% intervals hold the truth when the conditions are noisy, over synthetic studies.

Each study is drawn from its true conditions, and then read from a table as a chemist would write
it. The studies are fitted as batches, and checked against `fit` on the first few. An interval is
wider than need be by the factor by which all could shrink and still hold the truth in 95%.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import common
import jax
import numpy as np
from scipy import stats

import jaxbranch as jb

RATIOS = {"p11.rate": 0.62, "p22.rate": 0.27}
COPOLYMER = jb.copolymer().with_parameters(RATIOS)
CRP = jb.load_model("mixed-solution")


class Case(NamedTuple):
    model: jb.Process
    checked: tuple[str, ...]  # The parameters whose intervals are looked at.
    draw: Callable[[np.random.Generator], jb.Measurements]
    fixed: tuple[str, ...] = ()


def batch(feeds: list[float], conversions: np.ndarray) -> tuple[np.ndarray, np.ndarray, dict]:
    feed, conversion = (x.ravel() for x in np.meshgrid(feeds, conversions, indexing="ij"))
    at = {"monomer_1": feed, "monomer_2": 1 - feed, "conversion": conversion}
    return feed, conversion, jax.device_get(jb.observe(COPOLYMER, at))


def in_situ() -> Callable[[np.random.Generator], jb.Measurements]:
    """Three runs of 2 mol/L with nine spectra each, and σ = 0.005 mol/L on every concentration."""
    time = np.arange(9.0)
    _, conversion, exact = batch([0.25, 0.5, 0.75], -np.expm1(-0.15 * time))
    left = (
        2 * (1 - conversion) * np.array([exact["monomer_fraction"], 1 - exact["monomer_fraction"]])
    )

    def draw(random: np.random.Generator) -> jb.Measurements:
        first, second = random.normal(left, 0.005)
        table = {"Time (h)": np.tile(time, 3), "[M1] (mol/L)": first, "[M2] (mol/L)": second}
        return jb.read_measurements(table, model=COPOLYMER)

    return draw


def sampled() -> Callable[[np.random.Generator], jb.Measurements]:
    """Six runs of three samples, with stated errors in the feed, conversion and composition."""
    feed, conversion, exact = batch([0.15, 0.3, 0.45, 0.6, 0.75, 0.85], np.array([0.15, 0.35, 0.6]))

    def draw(random: np.random.Generator) -> jb.Measurements:
        table = {
            "f1": feed + np.repeat(random.normal(0, 0.012, 6), 3),
            "X": random.normal(conversion, 0.015),
            "F1": random.normal(exact["composition"], 0.004),
        }
        stated = {"Δf1": [0.012] * 18, "ΔX": [0.015] * 18, "ΔF1": [0.004] * 18}
        return jb.read_measurements(table | stated, model=COPOLYMER)

    return draw


def crp_series() -> Callable[[np.random.Generator], jb.Measurements]:
    """Eight runs, with 0.5% of noise in the branching and 5% in the control agent."""
    exact = np.asarray(jb.branching_fraction(CRP, common.CONTROL_AGENT))

    def draw(random: np.random.Generator) -> jb.Measurements:
        table = {
            "control_agent": common.CONTROL_AGENT * random.normal(1, 0.05, len(exact)),
            "branching_fraction": random.normal(exact, 0.005 * exact),
            "sigma": 0.005 * exact,
        }
        return jb.read_measurements(table, model=CRP, condition_sigma={"control_agent": "5%"})

    return draw


def coverage(case: Case, draws: int, checked: int, random: np.random.Generator) -> dict:
    # Without their texts, the studies have one structure and can be stacked.
    studies = [
        dataclasses.replace(case.draw(random), labels={}, synthetic=True) for _ in range(draws)
    ]
    stacked = jax.tree.map(lambda *x: np.stack(x), *studies)
    truth = {name: case.model.parameters[name] for name in case.checked}

    def least(*held: str) -> np.ndarray:
        def chi2(data: jb.Measurements) -> jax.Array:
            return jb.estimate(case.model, data, fix=[*case.fixed, *held], starts=1).chi2

        return np.asarray(jax.jit(jax.vmap(chi2))(stacked))

    best, held = least(), np.array([least(name) for name in truth])
    rise, limit = np.sqrt(np.maximum(held - best, 0)), stats.norm.ppf(0.975)
    if studies[0].sigma is None:
        dof = len(studies[0]) - 2
        rise, limit = rise / np.sqrt(best / dof), stats.t(dof).ppf(0.975)
    covered = rise <= limit
    numbers = {
        "coverage": dict(zip(truth, covered.mean(1), strict=True)),
        "width over need": dict(zip(truth, limit / np.quantile(rise, 0.95, axis=1), strict=True)),
    }
    if not checked:
        return numbers
    fits = [jb.fit(case.model, x, fix=case.fixed).parameters for x in studies[:checked]]
    by_fit = [[common.holds(x[name], true) for x in fits] for name, true in truth.items()]
    return numbers | {"agrees with fit": np.mean(covered[:, :checked] == by_fit)}


def transfer_coverage(draws: int, random: np.random.Generator) -> dict:
    """Mn against thiol, with a blank. The thiol is off by 5%, and Mn by 3% that is not stated.

    The noise is estimated in turns with the fit, so each study is fitted by `fit` itself.
    """
    truth = {"transfer.rate": 0.68, "other.rate": 4e-4}
    rates = {"propagation.rate": 1.0} | truth
    reagents = {"propagation": "monomer", "transfer": "thiol", "other": "monomer"}
    model = jb.Process(
        {
            k: jb.Event(jb.Exponential(rate=rates[f"{k}.rate"]), order={x: 1})
            for k, x in reagents.items()
        },
        observables={"length": {"of": ["propagation"], "per": ["transfer", "other"]}},
    )
    thiol, holds = np.array([0, 0.005, 0.01, 0.02, 0.04, 0.08]), []
    for _ in range(draws):
        charged = thiol * random.normal(1, 0.05, len(thiol))
        length = random.normal(1, 0.03, len(thiol)) / (0.68 * charged / 9 + 4e-4)
        data = jb.Measurements(
            {"monomer": 9, "thiol": thiol}, length, condition_sigma={"thiol": "5%"}, synthetic=True
        )
        found = jb.fit(model, data, noise="proportional", starts=4).parameters
        holds.append([common.holds(found[name], x) for name, x in truth.items()])
    return {"coverage": dict(zip(truth, np.mean(holds, 0), strict=True))}


options = common.parser(__doc__).parse_args()
draws, checked = (32, 0) if options.quick else (1000, 10)
names = (
    ("backbiting.b",) if options.quick else ("backbiting.b", "backbiting.tau", "deactivation.tau")
)
cases = {"5% error in the control agent": Case(CRP, names, crp_series(), ("propagation.tau",))}
if not options.quick:
    cases["in-situ NMR"] = Case(COPOLYMER, tuple(RATIOS), in_situ())
    cases["stated Δf1 and ΔX"] = Case(COPOLYMER, tuple(RATIOS), sampled())
random = np.random.default_rng(options.seed)
numbers = {label: coverage(case, draws, checked, random) for label, case in cases.items()}
numbers["5% error in the thiol, σ estimated"] = transfer_coverage(draws, random)

picture, axes = common.figure(f"Noisy conditions, {draws} synthetic studies")
for label, found in numbers.items():
    shares = list(found["coverage"].values())
    axes.plot(100 * np.array(shares), [label] * len(shares), "o")
axes.axvline(95, color="grey", linestyle=":")
axes.set(xlabel="95% intervals that hold the truth (%)")
axes.margins(0.2)
common.save("run_coverage", options, picture, {"draws": draws, **numbers})
