"""The benchmark's sections on reactors."""

import statistics
import tempfile
from pathlib import Path

import jax
import numpy as np
from reactor_peer import FITTED, scipy_starved_fit, starved_feed
from timing import Bench, against, agree, at_most, cost_header, header, limit, peer_header
from whole_commands import FLOOR, run, run_python

import jaxbranch as jb

STUDY, RECIPES, PRESET = "synthetic-starved", "synthetic-starved-recipes", "acrylate-resin"
# The peer's radicals take a moment to become steady, which shifts its results by about this much.
UNSTEADY = 2e-3


def reactor_runs(bench: Bench) -> None:
    """Mw at the end of a starved feed, at many temperatures."""
    model = jb.load_model(PRESET)
    recipe, start = jb.read_recipe(RECIPES, model)["A"], [model.parameters[x] for x in FITTED]
    temperatures, end = np.linspace(393.15, 433.15, bench.size(1024)), recipe["feed.1.stop"]

    def final_mw(fitted: jax.Array) -> jax.Array:
        own = model.with_parameters(dict(zip(FITTED, fitted, strict=True)))
        return jb.observe(own, recipe | {"temperature": temperatures, "time": end})["Mw"]

    def by_lsoda(kelvin: float) -> float:
        return starved_feed(start, recipe | {"temperature": kelvin}, np.array([end]))["Mw"][0]

    value, slopes = jax.jit(final_mw), jax.jit(jax.jacfwd(final_mw))
    ours, jacobian, theirs = bench.time(
        lambda: value(np.array(start)),
        lambda: slopes(np.array(start)),
        lambda: list(map(by_lsoda, temperatures[::32])),
        repeats=3,
    )
    agree(ours.result[::32], theirs.result, UNSTEADY)
    peer_header()
    ours, theirs = ours.per(len(temperatures)), theirs.per(len(theirs.result))
    against("a starved feed", ours, "LSODA on moment equations in Numba", theirs, 30)
    header("work", "measured", "target")
    jacobian = jacobian.per(len(temperatures))
    limit(f"compiling its Jacobian, which takes {1e3 * jacobian.warm:.2f} ms", jacobian.first, 10)


def reactor_fit(bench: Bench) -> None:
    """The synthetic study of three starved feeds, from the preset's values."""
    model = jb.load_model(PRESET)
    data, runs = (
        jb.read_measurements(STUDY, model=model, recipe=RECIPES),
        jb.read_recipe(RECIPES, model),
    )
    columns = data.labels["Run"], data.conditions["time"], data.observables, data.values, data.sigma
    start, points = [model.parameters[x] for x in FITTED], list(zip(*columns, strict=True))
    one, usual, theirs = bench.time(
        lambda: jb.estimate(model, data, starts=1).chi2,
        lambda: jb.estimate(model, data).chi2,
        lambda: scipy_starved_fit(start, runs, points),
        repeats=3,
    )
    agree([one.result, usual.result], theirs.result, 0.02)
    peer_header()
    peer = "one start of SciPy `least_squares` over that LSODA"
    against(f"`{STUDY}` from one start", one.per(1), peer, theirs, 10)
    against("the same from 16", usual.per(1), peer, theirs, 1)


def reactor_commands(bench: Bench) -> None:
    """Whole fits with their figures, each timed once beside the floor, and a large sweep."""
    cost_header()
    with tempfile.TemporaryDirectory() as name:
        out, cache = f"--out={name}/fit", Path(name) / "cache"
        names = "--column=MMA=monomer", "--column=toluene=solvent", "--column=AIBN=initiator"
        batches = "synthetic-kinetics", "--model=free-radical", "--fix=transfer_constant", *names
        for work, most, arguments in (
            ("`fit synthetic-kinetics --out`, the very first time", 15, batches),
            ("the same again", 5, batches),
            (
                f"`fit {STUDY} --out`, the very first time",
                30,
                (STUDY, f"--recipe={RECIPES}", f"--model={PRESET}"),
            ),
        ):
            floor = statistics.median(run_python("-c", FLOOR)[0] for _ in range(3))
            at_most(work, run("fit", *arguments, out, cache=cache)[0], "the floor", floor, most)

        header("work", "measured", "target")
        axes = f"--over=temperature=50C:90C:{bench.size(1000)}", "--over=initiator=0.005:0.05:1000"
        held = "--at=monomer=3", "--at=time=2h", "--observable=Mw"
        elapsed, peak = run("sweep", "free-radical", *axes, *held, f"--out={name}/sweep")
        limit(f"`sweep` of {1000 * bench.size(1000):,} batches, in {elapsed:.0f} s", peak, 2, "GB")


STAGES = """Run,Component,Amount,Start (min),Stop (min)
A,temperature,70 °C,,
A,solvent,100 g,,
A,initiator,0.6 g,,
A,monomer_1,8 g,,
A,monomer_2,40 g,,
A,monomer_1,3 g,0,80
A,monomer_1,3 g,80,160
A,monomer_1,3 g,160,240
"""


def plans(bench: Bench) -> None:
    """Whole plans with their figures, each timed once beside the floor."""
    cost_header()
    with tempfile.TemporaryDirectory() as name:
        (stages := Path(name) / "stages.csv").write_text(STAGES, "utf-8")
        amounts = ("monomer_1", *(f"feed.{k}.monomer_1" for k in "123"))
        staged = ["copolymer-reactor", f"--recipe={stages}", "--throughout=composition"]
        staged += ["--target=composition=0.3+-0.0005", *(f"--vary={x}=0g:20g" for x in amounts)]
        starved = [PRESET, f"--recipe={RECIPES}", "--run=A"]
        starved += ["--target=Mn=4000", "--target=branching_fraction=10%"]
        starved += ["--vary=temperature=110C:170C", "--vary=feed.1.stop=30min:10h"]
        for work, arguments in (("three stages of feed", staged), ("a starved feed", starved)):
            floor = statistics.median(run_python("-c", FLOOR)[0] for _ in range(3))
            elapsed, _ = run("plan", *arguments, f"--out={name}/plan")
            at_most(f"`plan --out` of {work}, the first time", elapsed, "the floor", floor, 15)
