"""What the events of a batch use up."""

from collections.abc import Collection

from .observable import Term, Weighted
from .process import Process


def falling(model: Process) -> tuple[str, ...]:
    """The concentrations that a batch uses up."""
    used = {name for amounts in model.uses.values() for name in amounts}
    return tuple(name for name in model.concentrations if name in used)


def monomers_of(model: Process) -> tuple[str, ...]:
    """The concentrations that a conversion counts."""
    return model.monomers or falling(model)


def consumption(model: Process, species: Collection[str]) -> dict[str, float]:
    """Σ ν_es over these species, for each event."""
    return {name: sum(uses.get(x, 0) for x in species) for name, uses in model.uses.items()}


def consumed_terms(model: Process, species: Collection[str]) -> tuple[Term, ...]:
    """The terms of Σ ν_es n_e, over these species."""
    amounts = consumption(model, species).items()
    return tuple(name if x == 1 else Weighted(name, x) for name, x in amounts if x)
