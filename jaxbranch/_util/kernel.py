"""`jax.jit` for the package's hot loops."""

import functools
import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import jax

from .devices import being_transformed, current_precision, local_mesh, placed_like, tuning
from .progress import task
from .store import ProgramStore

# XLA stops at 256-bit vectors unless asked, even on CPUs that have wider ones.
WIDE_VECTORS = ("xla_cpu_prefer_vector_width", 512)
# XLA's older CPU code generator compiles a program of many small kernels in half the time.
OLDER_EMITTERS = ("xla_cpu_use_fusion_emitters", False)
UNOPTIMIZED = ("xla_backend_optimization_level", 0)
# Programs that a kernel keeps in memory.
MAX_PROGRAMS = 64

Function = Callable[..., Any]

STORE: ContextVar[ProgramStore | None] = ContextVar("store", default=None)
"""Where compiled programs are kept between processes. Only the command line sets it."""


def kernel(*static: str, many_kernels: bool = False) -> Callable[[Function], "Kernel"]:
    """Compile a function whose `static` arguments are passed by keyword."""
    options = (WIDE_VECTORS, OLDER_EMITTERS) if many_kernels else (WIDE_VECTORS,)
    return lambda function: Kernel(function, static, options)


class Kernel:
    def __init__(
        self, function: Function, static: tuple[str, ...], options: tuple[Any, ...]
    ) -> None:
        self._function, self._static, self._options = function, static, options
        # Only the outermost `jit` may have options.
        self._inner = jax.jit(function, static_argnames=static)
        self._programs: dict[Any, Function] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any, **settings: Any) -> Any:
        if being_transformed():
            return self._inner(*arguments, **settings)
        if STORE.get() and jax.process_count() == 1:
            return self.program(*arguments, **settings)(*arguments)
        with placed_like(arguments):
            return self._outer(*arguments, **settings)

    @functools.cached_property
    def for_light_work(self) -> "Kernel":
        """The same kernel in code that compiles in half the time, and runs several times slower."""
        return Kernel(self._function, self._static, (*self._options, UNOPTIMIZED))

    def program(self, *arguments: Any, **settings: Any) -> Function:
        """The compiled function of arguments like these, which is cheaper to call many times."""
        leaves, inputs = jax.tree.flatten((arguments, {}))
        devices = tuple(settings.get("mesh", local_mesh()).devices.flat)
        devices = devices if "mesh" in settings else devices[:1]
        shapes = tuple(repr(jax.typeof(leaf)) for leaf in leaves)
        key = inputs, shapes, tuple(settings.items()), current_precision(), tuning(), devices
        with self._lock:
            if key not in self._programs:
                if len(self._programs) == MAX_PROGRAMS:
                    del self._programs[next(iter(self._programs))]
                self._programs[key] = self._load_or_compile(key, arguments, settings)
            return self._programs[key]

    def _load_or_compile(self, key: Any, arguments: Any, settings: dict[str, Any]) -> Function:
        inputs, devices = key[0], list(key[-1])
        structures = [inputs, *(x for x in settings.values() if isinstance(x, type(inputs)))]
        # The store's key covers the package's source, but not that of a user's law.
        store = STORE.get() if all(map(_is_ours, structures)) else None
        description = f"{self._function.__module__}.{self._function.__name__}{self._options}{key}"
        program = store.load(description, inputs, devices) if store else None
        if program is None:
            with task("compiling"):
                program = self._outer.lower(*arguments, **settings).compile()
            if store:
                store.save(description, program, devices)
        return program

    @functools.cached_property
    def _outer(self) -> Any:
        options = dict(filter(_is_known, self._options))
        return jax.jit(self._function, static_argnames=self._static, compiler_options=options)


def _is_ours(structure: Any) -> bool:
    node = structure.node_data()
    package = node[0].__module__.partition(".")[0] if node else "jaxbranch"
    return package in ("jaxbranch", "builtins", "collections") and all(
        map(_is_ours, structure.children())
    )


@functools.cache
def _is_known(option: tuple[str, Any]) -> bool:
    """XLA's options come and go between releases, and an unknown one is an error."""
    try:
        jax.jit(lambda: None, compiler_options=dict([option])).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
