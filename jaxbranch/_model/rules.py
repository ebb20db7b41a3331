"""When each event is enabled and what it changes, without any waiting time. Events are indices."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from .._util.errors import InputError, unknown
from .event import Event


class Counter(NamedTuple):
    """How often `counted` has fired since one of `cleared_by` did, up to `cap`.

    Its `owner` is enabled only at the cap, and is itself among `cleared_by`.
    """

    owner: int
    counted: int
    cap: int
    cleared_by: frozenset[int]


class Rules(NamedTuple):
    """A model without named states has one state, whose name is empty."""

    events: tuple[str, ...]
    states: tuple[str, ...]
    enabled_in: tuple[frozenset[int], ...]  # Each event's states.
    target: tuple[int | None, ...]  # The state after each event, or None if it does not change.
    counters: tuple[Counter, ...]

    @property
    def constrained(self) -> set[int]:
        return {counter.owner for counter in self.counters}

    @property
    def is_renewal(self) -> bool:
        """Whether the process is one wait for one counter, which starts afresh at its owner."""
        return len(self.states) == len(self.counters) == len(self.counters[0].cleared_by) == 1


def make_rules(events: Mapping[str, Event], states: Sequence[str]) -> Rules:
    index = {name: k for k, name in enumerate(events)}
    everywhere = frozenset(range(len(states) or 1))
    return Rules(
        tuple(events),
        tuple(states) or ("",),
        tuple(
            frozenset(map(states.index, e.state)) if e.state else everywhere
            for e in events.values()
        ),
        tuple(None if e.to is None else states.index(e.to) for e in events.values()),
        tuple(
            Counter(
                index[name],
                index[other],
                count,
                frozenset(index[x] for x, e in events.items() if x == name or name in e.resets),
            )
            for name, event in events.items()
            for other, count in event.requires.items()
        ),
    )


def check_names(events: Mapping[str, Event], states: Sequence[str]) -> None:
    """Refuse events that name other events, or states, which are not there."""
    if not events:
        raise InputError("a process needs at least one event")
    for name, event in events.items():
        if not isinstance(event, Event):
            raise InputError(f"event {name!r} must be an Event(distribution), not {event!r}")
        if name in event.requires:
            raise InputError(f"event {name!r} requires itself: a self-constraint is never met")
        for verb, others in (("requires", event.requires), ("resets", event.resets)):
            for other in others:
                if other not in events:
                    raise InputError(f"event {name!r} {verb} an {unknown('event', other, events)}")
        for state in (*(event.state or ()), *([] if event.to is None else [event.to])):
            if state not in states:
                hint = "" if states else " List the model's states in 'states'."
                raise InputError(f"event {name!r} names an {unknown('state', state, states)}{hint}")
    if all(event.requires for event in events.values()):
        raise InputError(
            "no event is free to fire: each requires another, and one must be unconstrained"
        )


def silent_events(rules: Rules, stopped: Collection[int] = ()) -> dict[int, str]:
    """The events that can never fire when those in `stopped` do not, each with a reason."""
    needs: dict[int, set[int]] = {k: set() for k in range(len(rules.events)) if k not in stopped}
    for counter in rules.counters:
        needs.get(counter.owner, set()).add(counter.counted)
    firing: set[int] = set()
    reached: set[int | None] = {0}
    while enabled := {
        k for k in needs.keys() - firing if needs[k] <= firing and rules.enabled_in[k] & reached
    }:
        firing |= enabled
        reached |= {rules.target[k] for k in enabled}
    return {
        k: f"it requires {rules.events[min(needs[k] - firing)]}, which never fires"
        if needs[k] - firing
        else "its state is never reached"
        for k in sorted(needs.keys() - firing)
    }
