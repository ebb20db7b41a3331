"""Plans, checked by closed forms and by an integration of their own."""

import numpy as np
import pytest
from scipy import integrate
from support import cli, cli_json, mayo_lewis

import jaxbranch as jb

CLASSICAL = jb.load_model("classical")  # Its branching is 1 / (30 [M] + 3).


def wanted(value):
    return jb.Measurements({}, [value], observables="ratio")


def test_a_steady_target_is_met():
    best = jb.plan(CLASSICAL, wanted(0.01), {"monomer": (0.1, 7)})
    assert best.conditions == pytest.approx({"monomer": 97 / 30}, rel=1e-4)
    assert best.is_met and not best.binding and best.chi2 < 1e-4


def test_a_target_out_of_reach_gets_the_nearest_and_the_range_that_binds():
    best = jb.plan(CLASSICAL, wanted(0.001), {"monomer": (0.1, 7)})
    assert best.binding == {"monomer": "high"} and best.predicted == pytest.approx([1 / 213])
    assert "CANNOT BE MET" in repr(best) and not best.is_met


def test_a_limit_that_holds_changes_nothing():
    options = "plan", "classical", "--vary=monomer=0.1:7", "--at=monomer=2"
    assert cli_json(*options, "--target=ratio<2%")["conditions"]["monomer"] == pytest.approx(2)
    assert cli_json(*options, "--target=ratio>2%")["conditions"]["monomer"] <= 47 / 30 * 1.0001


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--vary=monomr=1:2", "--target=ratio=0.01"], "Did you mean 'monomer'"),
        (["--vary=monomer=2:1", "--target=ratio=0.01"], "a low and a high number"),
        (["--vary=monomer=2", "--target=ratio=0.01"], "needs LOW:HIGH"),
        (["--vary=monomer=1:2", "--target=Mn=5000"], "unknown observable 'Mn'"),
        (["--vary=monomer=1:2"], "give a table of targets"),
    ],
)
def test_bad_wishes_are_refused(options, message):
    assert message in cli("plan", "classical", *options, status=2).stderr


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


def compositions(run, times):
    """The preset `copolymer-reactor` with long chains, by the copolymer equation."""
    molar_volume, shrinkage = (
        0.10415 / 0.91,
        np.array([0.10415 * (1 / 0.91 - 1 / 1.05), 0.10012 * (1 / 0.94 - 1 / 1.17)]),
    )
    kd = 2.89e15 * np.exp(-130.2 / (8.314462618e-3 * 343.15))

    def slopes(t, used):
        fed = sum(run[f"feed.{k + 1}.monomer_1"] * np.clip(t / 4800 - k, 0, 1) for k in range(3))
        volume = 1 + fed * molar_volume - shrinkage @ used
        one, two = (np.array([run["monomer_1"] + fed, run["monomer_2"]]) - used) / volume
        radicals = np.sqrt(0.58 * kd * run["initiator"] * np.exp(-kd * t) / volume / 5e7)
        in_first = 2000 * one / (2000 * one + 1000 * two)
        rate = in_first * (500 * one + 1000 * two) + (1 - in_first) * (2000 * one + 1000 * two)
        share = mayo_lewis(one / (one + two), 0.5, 0.5)
        return volume * radicals * rate * np.array([share, 1 - share])

    used = integrate.solve_ivp(
        slopes, (0, times[-1]), [0.0, 0], t_eval=times, rtol=1e-9, atol=1e-12
    ).y
    return used[0] / used.sum(0)


@pytest.mark.slow
def test_three_stages_of_feed_hold_a_copolymers_composition(tmp_path):
    (tmp_path / "stages.csv").write_text(STAGES, "utf-8")
    ranges = [f"--vary={x}=0g:20g" for x in ("monomer_1", *(f"feed.{k}.monomer_1" for k in "123"))]
    target = "--target=composition=0.3+-0.0005", "--throughout=composition"
    recipe = f"--recipe={tmp_path}/stages.csv", f"--out={tmp_path}/plan"
    assert cli_json("plan", "copolymer-reactor", *ranges, *target, *recipe)["is_met"]
    (run,) = jb.read_recipe(
        tmp_path / "plan/recipe.csv", jb.load_model("copolymer-reactor")
    ).values()
    times = np.linspace(300, 14400, 48)
    np.testing.assert_allclose(compositions(run, times), 0.3, atol=5e-4)
    unfed = run | {f"feed.{k}.monomer_1": 0 for k in "123"}
    assert np.ptp(compositions(unfed, times)) > 0.03
    assert "g/min" in (tmp_path / "plan/recipe.csv").read_text("utf-8")
