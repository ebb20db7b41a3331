"""Setting JAX up for one command: devices, precision and the compilation cache."""

import contextlib
import os
import re
import stat
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import platformdirs

from .._devices import precision_context
from .._errors import InputError, whole_number

CACHE_VARIABLE = "JAXBRANCH_CACHE"


class Cluster(NamedTuple):
    coordinator: str | None = None
    processes: int = 1
    process_id: int = 0


@contextlib.contextmanager
def running_on(device: str, precision: str, cluster: Cluster | None = None) -> Iterator[None]:
    """A context in which JAX uses the `device` and `precision` that were asked for."""
    _use_cache()
    joined = contextlib.nullcontext() if cluster in (None, Cluster()) else _joined(cluster)
    with joined, jax.default_device(_find(device)), precision_context(precision):
        yield


def _find(device: str) -> jax.Device:
    try:
        return jax.local_devices(backend=None if device == "auto" else str(device))[0]
    except RuntimeError:
        raise InputError(
            f"--device {device} was asked for, but JAX finds no such device here. A GPU needs "
            "its driver and the cuda extra: pip install '.[cuda]'"
        ) from None


@contextlib.contextmanager
def _joined(cluster: Cluster) -> Iterator[None]:
    address, processes = cluster.coordinator, whole_number("--processes", cluster.processes, 1)
    whole_number("--process-id", cluster.process_id, 0, processes - 1)
    if not re.fullmatch(r".+:\d{1,5}", address or ""):
        raise InputError("a sweep on several machines needs --coordinator HOST:PORT")
    jax.distributed.initialize(
        address,
        processes,
        cluster.process_id,
        cluster_detection_method="deactivate",
        coordinator_bind_address=address,
    )
    # The library behind CPU collectives greets on stdout, which is kept for results.
    stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(stdout, 1)
        os.close(stdout)


def _use_cache() -> None:
    """Keep compiled programs for the next run, if there is a private folder for them.

    JAX runs what it finds in the cache, so a folder that others can write to is not used.
    """
    setting = os.environ.get(CACHE_VARIABLE)
    if setting in ("", "off"):
        return
    folder = Path(setting) if setting else platformdirs.user_cache_path("jaxbranch")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return
    shared = stat.S_IWGRP | stat.S_IWOTH
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & shared):
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX compiles again if an entry is damaged or cannot be written, which is all that is needed.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
