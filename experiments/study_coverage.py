"""How often the 95% intervals of a whole study hold the truth, over synthetic studies.

Each study measures branching of `butyl-acrylate` in two solvents, at four temperatures and three
monomer concentrations. The solvents differ in backbiting's pre-exponential factor. The noise is 5%
of each value, and the fit is not told its size.
"""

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
unseen = "branching.rate", "branching.activation_energy"

draws, covered = 3 if options.quick else 400, []
for _ in range(draws):
    values = random.normal(exact, NOISE * exact)
    data = jb.Measurements(conditions, values, labels={"solvent": solvent}, synthetic=True)
    result = jb.fit(model, data, fix=unseen, split={"backbiting.rate": "solvent"}, noise="relative")
    found = result.parameters | result.derived
    covered.append([found[name].low <= true <= found[name].high for name, true in targets.items()])
coverage = np.mean(covered, axis=0)

picture, plot = common.figure(f"Coverage of 95% intervals on {draws} synthetic studies")
plot.plot(["activation energy", "derived rate", "split parameter"], 100 * coverage, "o")
plot.axhspan(91, 98, color="0.92", zorder=0)
plot.axhline(95, color="grey", linestyle=":")
plot.set(ylabel="intervals that hold the truth (%)")
plot.margins(0.2)
numbers = {"draws": draws, "coverage": dict(zip(targets, coverage, strict=True))}
common.save("study_coverage", options, picture, numbers)
