"""The posterior of two reactivity ratios, sampled with NumPyro, beside the profile intervals.

The data is `van-herk-1997`, which is measured. Its noise is not known, so that is sampled too.
"""

import common
import jax
import numpy as np
import numpyro
from numpyro.distributions import LogUniform
from numpyro.infer import MCMC, NUTS, init_to_value

import jaxbranch as jb

options = common.parser(__doc__).parse_args()
model, data = jb.load_model("copolymer-terminal"), jb.read_measurements("van-herk-1997")
result = jb.fit(model, data)


def posterior() -> None:
    ratios = {name: numpyro.sample(name, LogUniform(0.01, 100)) for name in result.free}
    noise = numpyro.sample("noise", LogUniform(1e-4, 1))
    squares = jb.chi_squared(model.with_parameters(ratios), data)
    numpyro.factor("data", -squares / (2 * noise**2) - len(data) * jax.numpy.log(noise))


start = init_to_value(values={name: result.parameters[name].value for name in result.free})
draws = 300 if options.quick else 20_000
sampler = MCMC(
    NUTS(posterior, init_strategy=start), num_warmup=500, num_samples=draws, progress_bar=False
)
sampler.run(jax.random.key(options.seed))
samples = {name: np.asarray(sampler.get_samples()[name]) for name in result.free}

picture = jb.plot_region(result, *result.free)
picture.axes[0].plot(*(x[:: 1 + draws // 2000] for x in samples.values()), ".", color="C1", ms=2)
intervals = {
    name: {
        "profile": [result.parameters[name].low, result.parameters[name].high],
        "posterior": np.quantile(x, [0.025, 0.975]),
    }
    for name, x in samples.items()
}
common.save("posterior", options, picture, {"intervals": intervals})
