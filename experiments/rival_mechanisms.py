"""Can data tell the paper's explanation from a control agent that traps the mid-chain radical?

The paper's model has no mid-chain radical, so it is given one that always becomes a branch, as fast
as in the rival. That leaves its branching as it was, but for counting the branch's own monomer. The
rival is tuned to the same branching curve. Both are then fitted to synthetic data from each.
"""

import dataclasses

import common
import numpy as np

import jaxbranch as jb

NOISE, MIDCHAIN_SIGMA, DECISIVE_AIC = 0.04, 0.02, 10
BRANCHING, BOTH = ("branching_fraction",), ("branching_fraction", "midchain_fraction")
DESIGNS = {
    "branching alone": (BRANCHING, [1.0]),
    "with the mid-chain fraction": (BOTH, [1.0]),
    "branching at two monomer concentrations": (BRANCHING, [1.0, 3.5]),
}

options = common.parser(__doc__).parse_args()
random, draws = np.random.default_rng(options.seed), 10 if options.quick else 100
rival, plain = jb.load_model("classical-trapping"), jb.load_model("mixed-solution")
events = {name: dataclasses.replace(event, state="end") for name, event in plain.events.items()}
events["backbiting"] = dataclasses.replace(events["backbiting"], to="mid")
paper = dataclasses.replace(rival, events=events | {"branching": rival.events["branching"]})


def study(model: jb.Process, names: tuple[str, ...], monomer: list[float]) -> jb.Measurements:
    observables, monomer, agent = (
        x.ravel() for x in np.meshgrid(names, monomer, common.CONTROL_AGENT)
    )
    conditions = {"control_agent": agent, "monomer": monomer}
    exact, is_branching = jb.observe(model, conditions), observables == BRANCHING[0]
    values = np.where(is_branching, *exact.values())
    sigma = np.where(is_branching, NOISE * values, MIDCHAIN_SIGMA)
    return jb.Measurements(conditions, values, sigma, observables=observables, synthetic=True)


held = "propagation.rate", "branching.rate"
models = {"paper": paper, "rival": jb.fit(rival, study(paper, BRANCHING, [1.0]), fix=held).model}
numbers = {"draws": draws}
for source, model in models.items():
    (other,) = set(models) - {source}
    for label, design in DESIGNS.items():
        data = study(model, *design)
        values = common.copies(data, draws, random)
        leads = common.aic(models[other], data, values) - common.aic(model, data, values)
        numbers[f"{source}, {label}"] = {
            "first": np.mean(leads > 0),
            "decisively first": np.mean(leads > DECISIVE_AIC),
            "median lead in AIC": np.median(leads),
        }

picture, panels = common.figure("Two mechanisms with nearly the same branching (synthetic)", 2)
fine = np.linspace(0, common.CONTROL_AGENT.max(), 200)
for name, axes in zip(BOTH, panels, strict=True):
    for (label, model), style in zip(models.items(), ("-", "--"), strict=True):
        axes.plot(fine, jb.observe(model, {"control_agent": fine})[name], style, label=label)
    axes.set(xlabel="control agent", ylabel=name.replace("_", " "))
panels[0].legend()
common.save("rival_mechanisms", options, picture, numbers)
