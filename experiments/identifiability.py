"""Why the paper's two bulk fits differ: data like theirs does not determine the parameters.

Synthetic data is drawn from the `linexp-bulk` set at monomer = 3.5, where the published bulk sets
agree best. The figure marks both LinExp sets, in the same unit of time, on each profile.
"""

import dataclasses

import common
import numpy as np

import jaxbranch as jb

MONOMER = 3.5

options = common.parser(__doc__).parse_args()
truth = jb.load_model("linexp-bulk")
data = common.synthetic(truth, 0.04, np.random.default_rng(options.seed), MONOMER)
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
    predicted = jb.branching_fraction(model, **data.conditions)
    numbers[name] = {
        "predicted": predicted,
        "chi2": np.sum(((predicted - data.values) / data.sigma) ** 2),
    }
picture.legend(*picture.axes[0].get_legend_handles_labels(), loc="lower right", borderaxespad=5)
common.save("identifiability", options, picture, numbers)
