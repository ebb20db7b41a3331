"""How often the 95% intervals of a whole study hold the truth, over synthetic studies.

Each study measures branching of `butyl-acrylate` in two solvents, at four temperatures and three
monomer concentrations. The solvents differ in backbiting's pre-exponential factor. The noise is 5%
of each value, and the fit is not told its size. The studies are fitted as batches, and checked
against `fit` on the first few, as in `interval_coverage.py`.
"""

import dataclasses

import common
import numpy as np

import jaxbranch as jb

TRUE_RATES = {"bulk": 6e7, "toluene": 9e7}
NOISE, ENERGY = 0.05, 32.0

options = common.parser(__doc__).parse_args()
model, random = jb.load_model("butyl-acrylate"), np.random.default_rng(options.seed)
axes = list(TRUE_RATES), [293.15, 323.15, 353.15, 383.15], [1.0, 3.0, 6.5]
solvent, temperature, monomer = (x.ravel() for x in np.meshgrid(*axes))
conditions = {"temperature": temperature, "monomer": monomer}
truth = model.with_parameters({"backbiting.rate": np.array([TRUE_RATES[x] for x in solvent])})
exact = np.asarray(jb.branching_fraction(truth, **conditions))
targets = {
    "backbiting.activation_energy": ENERGY,
    "backbiting.rate(323.15K)[bulk]": TRUE_RATES["bulk"]
    * np.exp(-ENERGY / (8.314462618e-3 * 323.15)),
    "backbiting.rate[toluene]": TRUE_RATES["toluene"],
}
unseen = dict.fromkeys(["branching.rate", "branching.activation_energy"])
split = {"backbiting.rate": "solvent"}

draws, checked = (100, 2) if options.quick else (1000, 100)
data = jb.Measurements(
    conditions, exact, NOISE * exact, labels={"solvent": solvent}, synthetic=True
)
values = common.copies(data, draws, random)
# At that reference temperature, the derived rate coefficient is a parameter.
at_50 = dataclasses.replace(
    model.events["backbiting"], distribution=jb.Exponential(rate=400), reference_temperature=323.15
)
restated = dataclasses.replace(model, events={**model.events, "backbiting": at_50})
energy, derived, toluene = ({name: x} for name, x in targets.items())
derived = {"backbiting.rate[bulk]": next(iter(derived.values()))}
least, *held = (
    common.least_chi2(start, data, values, NOISE * values, fix=unseen | fix, split=split, starts=4)
    for start, fix in ((model, {}), (model, energy), (restated, derived), (model, toluene))
)
covered = common.is_inside(least, np.array(held), len(data) - 3)
coverage, by_fit = covered.mean(1), []
for y in values[:checked]:
    study = dataclasses.replace(data, values=y, sigma=None)
    result = jb.fit(model, study, fix=unseen, split=split, noise="relative")
    found = result.parameters | result.derived
    by_fit.append([common.holds(found[name], true) for name, true in targets.items()])

picture, plot = common.figure(f"Coverage of 95% intervals on {draws} synthetic studies")
plot.plot(["activation energy", "derived rate", "split parameter"], 100 * coverage, "o")
plot.axhspan(91, 98, color="0.92", zorder=0)
plot.axhline(95, color="grey", linestyle=":")
plot.set(ylabel="intervals that hold the truth (%)")
plot.margins(0.2)
numbers = {"draws": draws, "coverage": dict(zip(targets, coverage, strict=True))}
numbers["agrees with fit"] = np.mean(by_fit == covered[:, :checked].T)
common.save("study_coverage", options, picture, numbers)
