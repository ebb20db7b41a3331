"""The observable: the long-run ratio of two events' counts."""

from jax import Array

from .._arrays import Real, reciprocal
from .._process import Process
from .._process.chain import counters, long_run_chain
from .._process.conditions import Conditions, speeds
from .._race import race
from .batching import pointwise_scalar
from .long_run import long_run_at
from .moves import guarded, point_size


def ratio(model: Process, conditions: Conditions) -> Array:
    """n_numerator / n_denominator for prepared inputs; not finite where the latter never fires."""
    size = point_size(model, long_run_chain(model)[0])
    return pointwise_scalar(guarded(_ratio_at), (model, conditions), size)


def _ratio_at(model: Process, conditions: Conditions) -> Real:
    top, bottom = (list(model.events).index(name) for name in model._observable)
    match counters(model):
        case [(owner, counted, n0)] if (owner, counted) == (top, bottom):
            # Each cycle has one `top` event and n0 + P_bottom / P_top of the others, whatever
            # happens while `top` waits. One race is enough.
            wins, _ = race(model._laws, speeds(model, conditions), model.resolution, fuse=True)
            return wins[top] * reciprocal(wins[bottom] + n0 * wins[top])
    shares = long_run_at(model, conditions).frequencies
    return shares[top] / shares[bottom]
