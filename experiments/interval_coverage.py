"""How often the 95% intervals hold the truth, over synthetic data sets of an identifiable model.

The model is `mixed-solution`, with 12 points a set. In one series the uncertainties are given, and
in the other the fit estimates the noise. An interval holds the truth if χ² with the truth held is
within the threshold, so all the sets are fitted as batches. On the first few, `fit` finds the
intervals' ends too, which must agree.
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
draws, checked = (100, 3) if options.quick else (1000, 100)
data = jb.Measurements({"control_agent": CONTROL_AGENT}, exact, SIGMA, synthetic=True)
values = common.copies(data, draws, random)
free = "backbiting.b", "backbiting.tau", "deactivation.tau"
least, *held = (
    common.least_chi2(start, data, values, fix={"propagation.tau": None} | fix, seed=options.seed)
    for fix in ({}, *({name: truth.parameters[name]} for name in free))
)

picture, axes = common.figure(f"Coverage of 95% intervals on {draws} synthetic data sets")
numbers = {"draws": draws, "checked": checked}
for label, sigma, dof in (("σ given", SIGMA, None), ("σ estimated", None, len(data) - len(free))):
    covered = common.is_inside(least, np.array(held), dof)
    fits = [jb.fit(start, jb.Measurements(data.conditions, y, sigma)) for y in values[:checked]]
    by_fit = [[common.holds(x.parameters[k], truth.parameters[k]) for x in fits] for k in free]
    axes.plot(free, 100 * covered.mean(1), "o", label=label)
    numbers[label] = dict(zip(free, covered.mean(1), strict=True)) | {
        "agrees with fit": np.mean(covered[:, :checked] == by_fit),
        "determined": np.mean([x.parameters[k].status == "determined" for x in fits for k in free]),
    }
axes.axhspan(91, 98, color="0.92", zorder=0)
axes.axhline(95, color="grey", linestyle=":")
axes.set(ylabel="intervals that hold the truth (%)")
axes.margins(0.2)
axes.legend()
common.save("interval_coverage", options, picture, numbers)
