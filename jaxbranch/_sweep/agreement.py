"""What the processes of one sweep tell each other before they start."""

import contextlib
import json
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather

from .._util.errors import InputError, SharedError

MESSAGE_BYTES, MAX_CAUSE = 2**13, 1000


def gathered(message: Any) -> list[Any]:
    """Each process's short message, which is anything that JSON holds."""
    if jax.process_count() == 1:
        return [message]
    content = np.frombuffer(json.dumps(message).encode().ljust(MESSAGE_BYTES), np.uint8)
    return [json.loads(row.tobytes()) for row in np.asarray(process_allgather(content))]


@contextlib.contextmanager
def together() -> Iterator[None]:
    """A context that all processes enter. If it fails in one, it fails in all, with that cause."""
    if jax.process_count() == 1:
        yield
        return
    cause = None
    try:
        yield
    except (InputError, OSError) as error:
        cause = str(error)[:MAX_CAUSE]
    for process, text in enumerate(gathered(cause)):
        if text is not None:
            raise SharedError(f"process {process}: {text}")
