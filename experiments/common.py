"""What the experiments share: their options, synthetic data, and where results go."""

import argparse
import json
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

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
    model: jb.Process, noise: float, random: np.random.Generator, monomer: float = 1.0
) -> jb.Measurements:
    """The model's branching fractions, with Gaussian noise that is a fraction `noise` of each."""
    conditions = {"control_agent": CONTROL_AGENT, "monomer": monomer}
    exact = np.asarray(jb.branching_fraction(model, **conditions))
    values = exact * (1 + noise * random.standard_normal(len(exact)))
    return jb.Measurements(
        conditions, values, noise * exact, f"8 points with {noise:.0%} noise", synthetic=True
    )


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
