"""Does AIC find non-exponential backbiting only where there is some? On synthetic data."""

import common
import numpy as np

import jaxbranch as jb

options = common.parser(__doc__).parse_args()
models = {name: jb.load_model(name) for name in ("classical", "mixed-solution", "linexp-solution")}
random, draws = np.random.default_rng(options.seed), 20 if options.quick else 200

picture, axes = common.figure(f"The model that ranks first, in {draws} synthetic data sets")
numbers = {"draws": draws}
for offset, source in enumerate(models):
    data = common.synthetic(models[source], 0.04)
    values = common.copies(data, draws, random)
    winners = np.argmin([common.aic(model, data, values) for model in models.values()], axis=0)
    numbers[source] = {name: np.mean(winners == k) for k, name in enumerate(models)}
    heights = [100 * share for share in numbers[source].values()]
    axes.bar(np.arange(3) + (offset - 1) / 4, heights, 1 / 4, label=f"data from {source}")
axes.set(
    xticks=range(3),
    xticklabels=list(models),
    ylabel="ranked first (%)",
    ylim=(0, 130),
    yticks=range(0, 101, 20),
)
axes.legend(loc="upper left")
common.save("model_choice", options, picture, numbers)
