"""Exact, differentiable frequencies of constrained events, and fits of them to measurements."""

import importlib
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:
    # The names load on first use, so that the command line can show its help without JAX.

    def __getattr__(name: str) -> Any:
        if name == "__all__" or not name.startswith("_"):
            public = importlib.import_module("._public", __name__)
            if name == "__all__" or name in public.__all__:
                return getattr(public, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
