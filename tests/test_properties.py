"""Random constraint graphs with random laws."""

import numpy as np
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import jaxbranch as jb

times, shapes = st.floats(0.3, 3), st.floats(0.5, 3)
delays = st.none() | st.floats(0.01, 0.2)
laws = st.one_of(
    st.builds(jb.Weibull, shapes, times, delay=delays),
    st.builds(jb.LinExp, times, times, delay=delays),
    st.builds(jb.Exponential, times, delay=delays),
    st.builds(jb.Gamma, shapes, times, delay=delays),
    st.builds(jb.LogNormal, st.floats(0.5, 1.5), times, delay=delays),
    st.builds(jb.Uniform, st.floats(0.01, 0.2), st.floats(1, 4), delay=delays),
)


@st.composite
def events(draw):
    names = "abcd"
    result = {"a": jb.Event(draw(laws))}
    for name in names[1:]:
        others = st.sampled_from(names.replace(name, ""))
        requires = draw(
            st.dictionaries(others, st.integers(1, 3), min_size=name == "b", max_size=2)
        )
        result[name] = jb.Event(draw(laws), requires, order={"X": draw(st.sampled_from([1, 0, 2]))})
    return result


# Each example compiles its own programs, so there are few, and no shrinking.
@settings(max_examples=4, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(events())
def test_frequencies_are_a_law_that_follows_labels_and_the_simulator(events):
    model, at = jb.Process(events), {"X": 1.7}
    shares = jb.frequencies(model, at)
    assert min(shares.values()) >= 0
    np.testing.assert_allclose(sum(shares.values()), 1, rtol=1e-13)

    relabelled = {
        name.upper(): jb.Event(
            e.distribution, {k.upper(): n for k, n in e.requires.items()}, e.order
        )
        for name, e in reversed(events.items())
    }
    for name, share in jb.frequencies(jb.Process(relabelled), at).items():
        np.testing.assert_allclose(share, shares[name.lower()], rtol=1e-9)

    run = jb.simulate(model, 5, 4000, 64, at)
    for name, share in shares.items():
        error = 4.5 * run.frequency_stderr[name] + 1e-5
        assert abs(run.frequencies[name] - run.expected_frequencies[name]) <= error
        # The start from zero counters is worth a few events at most.
        assert abs(run.frequencies[name] - share) <= error + 3 / 4000
