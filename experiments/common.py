"""What the experiments share: their options, synthetic data, and where results go."""

import argparse
import dataclasses
import json
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import jaxbranch as jb

jax.config.update("jax_enable_x64", True)

CONTROL_AGENT = np.array([0, 0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16])


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--seed", type=int, default=0)
    result.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    result.add_argument("--out", type=Path, default=Path("results/experiments"))
    return result


def synthetic(
    model: jb.Process, noise: float, random: np.random.Generator | None = None, monomer: float = 1.0
) -> jb.Measurements:
    """The model's branching fractions, with σ a fraction `noise` of each: exact, or drawn."""
    conditions = {"control_agent": CONTROL_AGENT, "monomer": monomer}
    exact = np.asarray(jb.branching_fraction(model, **conditions))
    values = exact * (1 + noise * random.standard_normal(len(exact))) if random else exact
    return jb.Measurements(
        conditions, values, noise * exact, f"8 points with {noise:.0%} noise", synthetic=True
    )


def copies(data: jb.Measurements, count: int, random: np.random.Generator) -> np.ndarray:
    """Rows of the data's values with Gaussian noise of its σ."""
    return np.abs(random.normal(data.values, data.sigma, (count, len(data))))


def least_chi2(
    model: jb.Process, data: jb.Measurements, values: np.ndarray, sigma: Any = None, **options: Any
) -> np.ndarray:
    """The χ² of a fit to each row of `values`, all in one batch. `sigma` may have rows too."""

    def one(values: jax.Array, sigma: jax.Array) -> jax.Array:
        own = dataclasses.replace(data, values=values, sigma=sigma)
        return jb.estimate(model, own, **options).chi2

    sigma = np.broadcast_to(data.sigma if sigma is None else sigma, values.shape)
    return np.asarray(jax.vmap(one)(values, sigma))


def aic(model: jb.Process, data: jb.Measurements, values: np.ndarray) -> np.ndarray:
    """That of `compare`, for each row of `values`."""
    combinations = len(data) - jb.fit(model, data).dof
    return least_chi2(model, data, values) + 2 * combinations


def is_inside(least: np.ndarray, held: np.ndarray, dof: int | None = None) -> np.ndarray:
    """Whether a value is in the 95% profile interval, from the least χ² and that with it held.

    With `dof`, the size of the noise is estimated from the residuals.
    """
    if dof is None:
        return held - least <= stats.chi2(1).ppf(0.95)
    return held - least <= stats.t(dof).ppf(0.975) ** 2 * least / dof


def holds(estimate: Any, truth: float) -> bool:
    return (estimate.low or -np.inf) <= truth <= (estimate.high or np.inf)


def figure(title: str, columns: int = 1) -> tuple[Figure, Any]:
    result = Figure(figsize=(1.5 + 4.2 * columns, 4.4), layout="constrained")
    result.suptitle(title)
    return result, result.subplots(1, columns)


def save(name: str, options: argparse.Namespace, picture: Figure, numbers: dict[str, Any]) -> None:
    """Write NAME.png and NAME.json."""
    device = jax.devices()[0].device_kind
    record = {"seed": options.seed, "quick": options.quick, "device": device, **numbers}
    text = json.dumps(record, indent=1, allow_nan=False, default=lambda x: np.asarray(x).tolist())
    options.out.mkdir(parents=True, exist_ok=True)
    picture.savefig(options.out / f"{name}.png", dpi=110)
    (options.out / f"{name}.json").write_text(text + "\n")
    print(f"{name}: wrote {options.out / name}.png and .json, on {device}")
