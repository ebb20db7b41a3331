"""Why the paper's two bulk fits differ: data like theirs does not determine the parameters.

Synthetic data is drawn from the `linexp-bulk` set. The figure marks both published bulk sets, in
the same unit of time, on the profile of each parameter.
"""

import dataclasses

import common
import numpy as np

import jaxbranch as jb

options = common.parser(__doc__).parse_args()
truth = jb.load_model("linexp-bulk")
data = common.synthetic(truth, common.CONTROL_AGENT, 0.04, np.random.default_rng(options.seed))
result = jb.fit(truth, data, seed=options.seed)

picture = jb.plot_profiles(result)
numbers = {
    "data": data.label,
    "chi2": result.chi2,
    "combinations": result.combinations,
    "parameters": {name: dataclasses.asdict(e) for name, e in result.parameters.items()},
}
for name, color in (("linexp-bulk", "C1"), ("linexp-bulk-mc", "C2")):
    model = jb.load_model(name)
    unit = truth.parameters["propagation.tau"] / model.parameters["propagation.tau"]
    for axes, parameter in zip(picture.axes, result.profiles, strict=True):
        axes.axvline(unit * model.parameters[parameter], color=color, label=name)
    predicted = jb.branching_fraction(model, common.CONTROL_AGENT)
    numbers[name] = {
        "predicted": predicted,
        "chi2": np.sum(((predicted - data.values) / data.sigma) ** 2),
    }
picture.legend(*picture.axes[0].get_legend_handles_labels(), loc="lower right", borderaxespad=5)
common.save("identifiability", options, picture, numbers)
