"""Libraries that results convert to, but that jaxbranch does not need."""

import importlib
from typing import Any


def optional(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ImportError(
            f"this conversion needs {name}; install it with: pip install {name}"
        ) from None
