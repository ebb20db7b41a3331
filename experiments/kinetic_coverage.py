"""How often the 95% intervals of a kinetic study hold the truth, and how many starts it needs.

Three batches of `free-radical` are sampled five times for their conversion, Mn and Mw.
"""

import common
import jax
import numpy as np

import jaxbranch as jb

TRUTH = {"efficiency": 0.65, "kt": 5e7}
MODEL = jb.load_model("free-radical").with_parameters(TRUTH)
FIXED = ("transfer_constant",)


def study() -> jb.Measurements:
    """Without noise. σ is 0.015 in the conversion, and 6% in a molar mass."""
    at = {
        "monomer": 3.0,
        "solvent": 6.4,
        "initiator": np.repeat([0.01, 0.04, 0.02], 5),
        "temperature": np.repeat([343.15, 343.15, 353.15], 5),
        "time": np.tile([900.0, 1800, 3600, 7200, 10800], 3),
    }
    exact, names = jb.observe(MODEL, at), np.repeat(["conversion", "Mn", "Mw"], 15)
    values = np.concatenate([exact[name] for name in dict.fromkeys(names)])
    sigma = np.where(names == "conversion", 0.015, 0.06 * values)
    conditions = {name: np.resize(x, len(values)) for name, x in at.items()}
    return jb.Measurements(conditions, values, sigma, observables=names.tolist(), synthetic=True)


options = common.parser(__doc__).parse_args()
data, draws = study(), 64 if options.quick else 2000
noisy = np.random.default_rng(options.seed).normal(data.values, data.sigma, (draws, len(data)))


def least(*held: str) -> np.ndarray:
    def chi2(values: jax.Array) -> jax.Array:
        return jb.estimate(MODEL, data.with_values(values), fix=[*FIXED, *held], starts=1).chi2

    return np.asarray(jax.jit(jax.vmap(chi2))(noisy))


best, names = least(), list(TRUTH)[: 1 if options.quick else None]
inside = {name: common.is_inside(best, least(name)) for name in names}
numbers = {"draws": draws, "coverage": {name: x.mean() for name, x in inside.items()}}
if not options.quick:
    # `fit` sets out from values that are ten times off, with its usual starts.
    far = MODEL.with_parameters({"efficiency": 0.065, "kt": 5e8})
    fits = [jb.fit(far, data.with_values(x), fix=FIXED) for x in noisy[:20]]
    by_fit = {k: [common.holds(x.parameters[k], TRUTH[k]) for x in fits] for k in names}
    numbers["agrees with fit"] = np.mean([inside[k][: len(fits)] == by_fit[k] for k in names])
    numbers["fits at the best minimum"] = np.isclose([x.chi2 for x in fits], best[:20], 1e-4).mean()
    numbers["least agreeing starts"] = min(x.agreeing_starts for x in fits)

picture, axes = common.figure(f"{draws} synthetic kinetic studies")
axes.plot([100 * x for x in numbers["coverage"].values()], names, "o")
axes.axvline(95, color="grey", linestyle=":")
axes.set(xlabel="95% intervals that hold the truth (%)")
axes.margins(0.3)
common.save("kinetic_coverage", options, picture, numbers)
