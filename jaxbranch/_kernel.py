"""`jax.jit` for the package's hot loops."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import get_opaque_trace_state

# XLA stops at 256-bit vectors unless asked, even on CPUs that have wider ones.
WIDE_VECTORS = ("xla_cpu_prefer_vector_width", 512)
# XLA's older CPU code generator compiles a program of many small kernels in half the time.
OLDER_EMITTERS = ("xla_cpu_use_fusion_emitters", False)

Function = Callable[..., Any]


def kernel(*static: str, many_kernels: bool = False) -> Callable[[Function], Function]:
    """Compile a function whose `static` arguments are passed by keyword."""
    wanted = [WIDE_VECTORS, OLDER_EMITTERS] if many_kernels else [WIDE_VECTORS]

    def decorate(function: Function) -> Function:
        @functools.cache
        def compiled(outermost: bool) -> Function:
            # Only the outermost `jit` may have options.
            options = dict(filter(_is_known, wanted)) if outermost else None
            return jax.jit(function, static_argnames=static, compiler_options=options)

        @functools.wraps(function)
        def call(*arguments: Any, **settings: Any) -> Any:
            return compiled(not _being_transformed())(*arguments, **settings)

        return call

    return decorate


@functools.cache
def _is_known(option: tuple[str, Any]) -> bool:
    """XLA's options come and go between releases, and an unknown one is an error."""
    try:
        jax.jit(lambda: None, compiler_options=dict([option])).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _being_transformed() -> bool:
    current = get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(current != get_opaque_trace_state())
