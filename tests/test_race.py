import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import LogLogistic, reference_wins

import jaxbranch as jb


@pytest.mark.parametrize(
    "laws",
    [
        [jb.LinExp(0.5, 1.0, delay=0.2), jb.Uniform(0.1, 2.0), jb.Exponential(1.5, delay=0.4)],
        [jb.Weibull(1.7, 1.0, delay=0.2), jb.Uniform(0.1, 2.0), jb.LinExp(1.0, 0.5)],
        [LogLogistic(2.0, 1.0, delay=0.1), jb.LogNormal(0.5, 1.0), jb.Exponential(2.0)],
    ],
    ids=["piecewise", "graded", "own law"],
)
def test_concentrations_divide_the_whole_waiting_time(laws):
    orders = [{"X": 1}, {"X": 0.5, "Y": 2}, {}]
    model = jb.Process({str(k): jb.Event(x, order=orders[k]) for k, x in enumerate(laws)})
    computed = np.array(list(jb.frequencies(model, {"X": 2.5, "Y": np.array([0.6, 0])}).values()))
    np.testing.assert_allclose(
        computed[:, 0], reference_wins(laws, [2.5, 2.5**0.5 * 0.36, 1]), rtol=1e-9
    )
    np.testing.assert_allclose(computed[::2, 1], reference_wins(laws[::2], [2.5, 1]), rtol=1e-9)
    assert computed[1, 1] == 0


def test_singular_densities_behind_a_shared_delay():
    """With one scale, G1 / (G1 + G2) has a beta law."""
    first, second = np.array([0.15, 0.3, 0.8, 40.0]), np.array([0.2, 5.0, 0.8, 0.5])
    wins = jb.win_probabilities(
        [jb.Gamma(first, 1e-3, delay=7.0), jb.Gamma(second, 1e-3, delay=7.0)]
    )
    np.testing.assert_allclose(wins[:, 0], stats.beta(first, second).cdf(0.5), rtol=1e-9)


def test_many_identical_laws_share_the_wins():
    np.testing.assert_allclose(jb.win_probabilities([jb.LinExp(1.0, 0.5)] * 30), 1 / 30, rtol=1e-9)


class Rippled(jb.Distribution):
    """A hazard that oscillates faster than the default nodes can follow."""

    rate: float

    def cumulative_hazard(self, age):
        return age + jnp.sin(self.rate * age) / self.rate


def test_quadrature_error_finds_a_poor_rule_and_resolution_mends_it():
    model = jb.Process({"a": jb.Event(Rippled(40.0)), "b": jb.Event(jb.Exponential(1.0))})
    assert jb.quadrature_error(model) > 1e-5
    assert jb.quadrature_error(dataclasses.replace(model, resolution=24)) < 1e-9


def test_the_program_has_no_open_loops_or_callbacks(solution):
    general = jb.crp(jb.Gamma(2.0, 1.0), jb.Weibull(2.0, 5.0), jb.LogNormal(1.0, 1.0))
    for model in (solution, general):
        program = str(jax.make_jaxpr(jb.frequencies)(model))
        assert "while" not in program
        assert "callback" not in program
