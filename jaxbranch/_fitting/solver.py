"""One model and one data set, bound to the compiled loop."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from .._data.measurements import Measurements
from .._devices import local_mesh, precision_context
from .._observation.conditions import effective_names, prepare_experiment
from .._process import Process
from .descent import Lanes, Outcome, Problem, descend
from .gauss_newton import gauss_newton
from .space import Space

GAUSS_NEWTON = gauss_newton()

# The default number of starts. On a CPU, profiles run in batches of this width too, and so share
# the fit's compiled program.
WIDTH = 32


class Pull(NamedTuple):
    """Each lane's extra residual is strength · (quantity − target)."""

    quantity: np.ndarray  # An index into θ; one past its end is the log prediction at the probe.
    target: np.ndarray
    strength: np.ndarray


@dataclasses.dataclass(frozen=True)
class Solver:
    model: Process
    data: Measurements
    space: Space
    sigma: np.ndarray
    precision: str

    @property
    def conditions(self) -> dict[str, np.ndarray]:
        """The data's conditions on which the model depends."""
        return relevant_conditions(self.model, self.data)

    def run(
        self,
        theta: np.ndarray,
        steps: int,
        tolerance: float,
        pull: Pull | None = None,
        probe: Mapping[str, np.ndarray] | None = None,
        optimizer: optax.GradientTransformation = GAUSS_NEWTON,
        width: int = WIDTH,
    ) -> Outcome:
        """Minimize from each row of `theta`."""
        count, size = theta.shape
        quantity, target, strength = pull or Pull(np.zeros(count, int), *np.zeros((2, count)))
        probe = probe or {name: np.full(count, x[0]) for name, x in self.conditions.items()}
        lanes = Lanes(
            theta, dict(probe), strength[:, None] * np.eye(size + 1)[quantity], strength * target
        )
        mesh = local_mesh()
        if mesh.devices[0].platform != "cpu":
            width = count

        with precision_context(self.precision):
            lanes = self._cast(lanes)
            batches = np.minimum(np.arange(count + -count % width), count - 1).reshape(-1, width)
            outcomes = [
                descend(
                    self._problem,
                    jax.tree.map(lambda x, i=i: x[i], lanes),
                    steps,
                    tolerance,
                    optimizer=optimizer,
                    mesh=mesh,
                )
                for i in batches
            ]
        return jax.tree.map(lambda *parts: np.concatenate(parts, dtype=float)[:count], *outcomes)

    @functools.cached_property
    def _problem(self) -> Problem:
        space = self.space
        with precision_context(self.precision):
            inputs = prepare_experiment(self.model, self.conditions)
        problem = Problem(
            *inputs, self.data.values, 1 / self.sigma, space.low, space.high, space.free
        )
        return self._cast(problem)

    def _cast(self, tree: Any) -> Any:
        return jax.tree.map(lambda x: np.asarray(x, self.precision), tree)


def relevant_conditions(model: Process, data: Measurements) -> dict[str, np.ndarray]:
    """The columns of `data` that can change a prediction of `model`."""
    names = effective_names(model)
    return {name: column for name, column in data.conditions.items() if name in names}
