"""How often the 95% intervals hold the truth, over synthetic data sets of an identifiable model.

The model is `mixed-solution`, with 12 points a set. In one series the uncertainties are given, and
in the other the fit estimates the noise.
"""

import common
import numpy as np

import jaxbranch as jb

CONTROL_AGENT = np.array([0, 0.002, 0.005, 0.01, 0.015, 0.02, 0.03, 0.04, 0.06, 0.08, 0.12, 0.16])
SIGMA = 1e-5

options = common.parser(__doc__).parse_args()
truth, random = jb.load_model("mixed-solution"), np.random.default_rng(options.seed)
exact = np.asarray(jb.branching_fraction(truth, CONTROL_AGENT))
start = truth.with_parameters({"backbiting.b": 1, "backbiting.tau": 1, "deactivation.tau": 1})
draws = 4 if options.quick else 400

picture, axes = common.figure(f"Coverage of 95% intervals on {draws} synthetic data sets")
numbers = {"draws": draws}
for label, sigma in (("σ given", SIGMA), ("σ estimated", None)):
    covered, determined = [], []
    for _ in range(draws):
        values = exact + SIGMA * random.standard_normal(len(exact))
        data = jb.Measurements({"control_agent": CONTROL_AGENT}, values, sigma, synthetic=True)
        result = jb.fit(start, data, seed=options.seed)
        found = {name: result.parameters[name] for name in result.free}
        covered.append(
            [(e.low or 0) <= truth.parameters[n] <= (e.high or np.inf) for n, e in found.items()]
        )
        determined += [estimate.status == "determined" for estimate in found.values()]
    coverage = np.mean(covered, axis=0)
    axes.plot(result.free, 100 * coverage, "o", label=label)
    numbers[label] = dict(zip(result.free, coverage, strict=True)) | {
        "determined": np.mean(determined)
    }
axes.axhspan(91, 98, color="0.92", zorder=0)
axes.axhline(95, color="grey", linestyle=":")
axes.set(ylabel="intervals that hold the truth (%)")
axes.margins(0.2)
axes.legend()
common.save("interval_coverage", options, picture, numbers)
