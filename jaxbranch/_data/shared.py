"""What measurements know of the errors that their points share."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from .sampling import Sampling

# The mark on the columns of a DataFrame that say so.
SHARED_MARK = "shared errors: "


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Shared:
    in_situ: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict, repr=False)
    """The amounts from which an in-situ table's points follow; see `_tables/in_situ.py`."""
    rest: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict, repr=False)
    """Where the last part of a whole is left out: its σ and the whole's excess over 1."""
    sampling: Sampling | None = dataclasses.field(default=None, repr=False)
    """None if no points share an error. The first values show it, and later ones do not."""

    def _shared_columns(self) -> dict[str, Any]:
        """What the errors that points share cannot be worked out again without."""
        if not (self.sampling and (self.in_situ or self.rest)):
            return {}
        sampling = {name: np.array(x, int) for name, x in self.sampling._asdict().items()}
        _, which, counts = np.unique(sampling["wholes"], return_inverse=True, return_counts=True)
        sampling["parts"] = counts[which]
        fields = {"in_situ": self.in_situ, "rest": self.rest, "sampling": sampling}
        return {
            f"{SHARED_MARK}{field} {name}": x
            for field, own in fields.items()
            for name, x in own.items()
        }
