"""Intervals and reports that could mislead: signed parameters, limits, rough points and blanks."""

import dataclasses

import numpy as np
import pytest
from scipy import optimize, stats
from support import ROOT, first_then_thorough, mayo_lewis

import jaxbranch as jb
from jaxbranch._util.expression import parse

FEED = np.linspace(0.1, 0.9, 9)
RT = 8.314 * 333


@pytest.fixture(scope="module")
def terminal():
    return jb.load_model("copolymer-terminal")


def compositions(values, sigma=None, feed=FEED, **others):
    conditions = {"monomer_1": feed, "monomer_2": 1 - feed}
    return jb.Measurements(conditions, values, sigma, observables="composition", **others)


def with_r1(model, tie, parameter):
    event = dataclasses.replace(model.events["p11"], distribution=jb.Exponential(rate=tie))
    return dataclasses.replace(model, events=model.events | {"p11": event}, named={"x": parameter})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("k1e-k2e", False),
        ("1e-3 * k ** -2 / (1 + k)", True),
        ("exp(-k) * sqrt(s)", True),
        ("-k", False),
        ("log(k)", False),
        ("k * s", False),
    ],
)
def test_the_sign_of_an_expression_follows_from_its_parsed_form(text, expected):
    assert parse("x", text).is_positive(lambda name: name != "s") == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tie", "parameter", "inverse"),
    first_then_thorough(
        [
            (f"exp(-x / {RT})", 0.0, lambda r: -RT * np.log(r)),
            (
                f"exp(-x / {RT})",
                {"value": 1500, "min": -1e6, "max": 1e6},
                lambda r: -RT * np.log(r),
            ),
            ("0.001 + 1e20 * x", 0.0, lambda r: (r - 0.001) / 1e20),
        ]
    ),
)
def test_a_signed_parameter_has_the_interval_of_its_rate_in_any_unit(
    terminal, tie, parameter, inverse
):
    data = compositions(mayo_lewis(FEED, 0.78, 1.2), 0.03)
    r1 = jb.fit(terminal, data).derived["r1"]
    result = jb.fit(with_r1(terminal, tie, parameter), data)
    found, expected = result.parameters["x"], np.sort(inverse(np.array([r1.low, r1.high])))
    np.testing.assert_allclose([found.low, found.high], expected, atol=2e-3 * np.ptp(expected))
    assert found.value == pytest.approx(inverse(0.78), rel=1e-3)
    assert result.warnings == ()


@pytest.mark.slow
def test_a_signed_parameter_is_open_where_the_data_accepts_any_size(terminal):
    model = with_r1(terminal, f"exp(-x / {RT})", 0.0)
    for r1, status in [(1e-4, "lower_bound"), (1e5, "upper_bound")]:
        result = jb.fit(model, compositions(mayo_lewis(FEED, r1, 1.2), 0.01))
        assert result.parameters["x"].status == status


@pytest.mark.slow
def test_a_stored_fit_with_a_signed_parameter_keeps_its_likelihood():
    result = jb.load_fit(ROOT / "tests/data/format-3/signed.json")
    assert result.at_best.chi2[0] == pytest.approx(result.chi2, abs=1e-6)


@pytest.mark.slow
def test_a_range_that_binds_is_named(terminal):
    far = terminal.with_parameters({"p11.rate": 1e25})
    model = with_r1(far, "x ** 0.1", 1.0)
    result = jb.fit(model, compositions(mayo_lewis(FEED, 1e-3, 1.2), 1e-4))
    assert any("x ended at 1e-20, the edge of the range" in text for text in result.warnings)


@pytest.mark.thorough
def test_an_end_that_a_limit_sets_is_open_and_no_other(terminal):
    model = dataclasses.replace(
        terminal, limits={**terminal.limits, "p22.rate": jb.Limits(min=5e-4)}
    )
    result = jb.fit(model, compositions(mayo_lewis(FEED, 0.1, 1e-3), 0.01))
    assert result.derived["r1r2"].status == "upper_bound"
    product = result.interval(lambda m: float(m.parameters["p11.rate"] * m.parameters["p22.rate"]))
    assert product.status == "upper_bound"
    assert result.interval(lambda m: float(m.parameters["p11.rate"])).status == "determined"


@pytest.mark.slow
def test_each_parameter_has_the_degrees_of_freedom_of_its_own_points(terminal):
    """With r2 fixed and r1 split, the two labs' fits have nothing to do with each other."""
    feed, labs = np.append(FEED, [0.3, 0.5, 0.7]), ["many"] * 9 + ["few"] * 3
    values = mayo_lewis(feed, 0.5, 1.0) + np.random.default_rng(1).normal(0, 0.005, 12)
    data, fix = compositions(values, None, feed, labels={"lab": labs}), ["p22.rate"]
    both = jb.fit(terminal, data, fix=fix, split={"p11.rate": "lab"}, noise_by="lab")
    for lab in ("many", "few"):
        alone = jb.fit(terminal, data, fix=fix, where={"lab": lab}).parameters["p11.rate"]
        found = both.derived[f"r1r2[{lab}]"]
        np.testing.assert_allclose([found.low, found.high], [alone.low, alone.high], rtol=1e-3)
    assert "χ² =" not in str(both)


@pytest.mark.slow
@pytest.mark.parametrize("miss", [0.05, 1e-4])
def test_a_lone_point_with_its_own_noise_leaves_the_intervals_about_as_they_were(terminal, miss):
    values = mayo_lewis(FEED, 0.5, 2.0) + np.random.default_rng(2).normal(0, 0.003, 9)
    alone = jb.fit(terminal, compositions(values))
    feed, labs = np.append(FEED, 0.4), ["first"] * 9 + ["second"]
    values = np.append(values, alone.predicted[3] + miss)
    both = jb.fit(terminal, compositions(values, None, feed, labels={"lab": labs}), noise_by="lab")
    before, after = (x.parameters["p11.rate"] for x in (alone, both))
    assert 0.8 < (after.high - after.low) / (before.high - before.low) < 1.3


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["proportional", "relative"])
def test_a_blank_does_not_set_the_noise(terminal, noise):
    values = mayo_lewis(FEED, 0.5, 2.0) * np.random.default_rng(3).normal(1, 0.02, 9)
    without = jb.fit(terminal, compositions(values), noise=noise)
    data = compositions(np.append(0.002, values), None, np.append(0, FEED))
    result = jb.fit(terminal, data, noise=noise)
    assert result.noise == pytest.approx(without.noise, rel=1e-3)
    assert result.warnings[0].startswith("left out: point 1.")
    nearly = compositions(data.values, None, np.append(1e-4, FEED))
    assert any("point 1: far smaller" in x for x in jb.fit(terminal, nearly, noise=noise).warnings)


@pytest.mark.slow
def test_an_alternating_copolymer_and_the_p_value(terminal):
    values = mayo_lewis(FEED, 0.4, 0.0) + np.random.default_rng(4).normal(0, 0.01, 9)
    result = jb.fit(terminal, compositions(values, 0.01), fix={"p22.rate": 0.0})
    assert result.derived["r1"].low < 0.4 < result.derived["r1"].high
    assert (result.derived["r1r2"].value, result.derived["r1r2"].status) == (0, "fixed")
    assert result.p_value == pytest.approx(stats.chi2(8).sf(result.chi2))
    assert f"p = {result.p_value:.2g}." in str(result)
    assert result.to_pandas(derived=True).loc["r1", "high"] == result.derived["r1"].high
    assert "r1" not in result.to_pandas().index


@pytest.mark.parametrize("rival", [jb.LinExp(1.0, 1.0), jb.Gamma(2.0, 1.0), jb.Uniform(0.0, 1.0)])
def test_a_rate_of_0_never_wins(rival):
    assert jb.win_probabilities([jb.Exponential(rate=0.0), rival]).tolist() == pytest.approx([0, 1])


def test_rates_of_0_can_cut_the_chain_of_states_apart(terminal):
    """A chain that starts with monomer 1 then never adds the other."""
    apart = terminal.with_parameters({"p12.rate": 0.0, "p21.rate": 0.0})
    assert float(jb.frequencies(apart)["p11"]) == 1


@pytest.mark.slow
def test_an_end_is_sought_in_a_valley_that_another_parameter_found():
    feed = np.linspace(0.05, 0.95, 12)
    made = [0.17851, 0.30998, 0.37109, 0.42417, 0.46588, 0.50677]
    made += [0.54784, 0.58026, 0.63433, 0.68176, 0.75041, 0.86613]
    data = jb.Measurements({"monomer_1": feed, "monomer_2": 1 - feed}, made)
    result = jb.fit(jb.copolymer(memory=2), data)
    r22 = result.parameters["p222.rate"].low

    def misfits(logs):
        (r11, r21, r12), x = np.exp(logs), feed / (1 - feed)
        first = 1 + r21 * x * (r11 * x + 1) / (r21 * x + 1)
        second = 1 + r12 / x * (r22 + x) / (r12 + x)
        return first / (first + second) - made

    starts = np.log([[0.3, 0.5, 0.3], [0.3, 3, 2]])  # One in each valley.
    least = min(2 * optimize.least_squares(misfits, x).cost for x in starts)
    assert least / result.chi2 == pytest.approx(1 + stats.t(8).ppf(0.975) ** 2 / 8, rel=2e-3)
