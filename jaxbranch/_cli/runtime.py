"""Setting JAX up for one command: devices, precision and the store of compiled programs."""

import contextlib
import os
from collections.abc import Iterator

import jax
import platformdirs

from .._devices import precision_context
from .._errors import InputError
from .._files.paths import as_path
from .._kernel import STORE
from .._program_store import ProgramStore
from .watching import watching

CACHE_VARIABLE = "JAXBRANCH_CACHE"


@contextlib.contextmanager
def running_on(device: str, precision: str, overlaps: bool = False) -> Iterator[None]:
    """A context in which JAX uses the `device` and `precision` that were asked for.

    Unless the command `overlaps` work of its own with JAX's, a CPU computes in the calling thread,
    which spares each of a fit's many small calls two switches between threads.
    """
    jax.config.update("jax_cpu_enable_async_dispatch", overlaps)
    token = STORE.set(_store())
    try:
        with jax.default_device(_find(device)), precision_context(precision), watching():
            yield
    finally:
        STORE.reset(token)


def _find(device: str) -> str | None:
    """The kind of device, all of which are then used."""
    if device == "auto":
        return None
    try:
        return str(jax.local_devices(backend=str(device))[0].platform)
    except RuntimeError:
        raise InputError(
            f"--device {device} was asked for, but JAX finds no such device here. A GPU needs "
            "its driver and the cuda extra: pip install '.[cuda]'"
        ) from None


def _store() -> ProgramStore | None:
    setting = os.environ.get(CACHE_VARIABLE)
    if setting in ("", "off"):
        return None
    return ProgramStore.in_folder(
        as_path(setting) if setting else platformdirs.user_cache_path("jaxbranch")
    )
