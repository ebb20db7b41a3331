"""Controlled radical polymerization: the paper's process."""

from .._laws import Distribution
from .._util.errors import whole_number
from .._util.quantities import CONTROL_AGENT, MONOMER
from . import Event, Process

BRANCHING = ("backbiting", "propagation")


def crp(
    propagation: Distribution,
    backbiting: Distribution,
    deactivation: Distribution,
    n0: int = 3,
) -> Process:
    """The paper's process of controlled radical polymerization.

    Args:
        propagation, backbiting, deactivation: their laws at unit concentrations. The first is of
            first order in `monomer`, and the last in `control_agent`.
        n0: the propagations that backbiting needs since the last one.

    Returns:
        A `Process` whose observable is backbitings per propagation.

    Example:
        >>> model = jb.crp(jb.Exponential(1.0), jb.Exponential(30.0), jb.Exponential(0.05))
        >>> model == jb.load_model("classical")
        True
    """
    events = {
        "propagation": Event(propagation, order={MONOMER: 1}),
        "backbiting": Event(backbiting, requires={"propagation": whole_number("n0", n0, 0)}),
        "deactivation": Event(deactivation, order={CONTROL_AGENT: 1}),
    }
    return Process(events, ratio=BRANCHING)
