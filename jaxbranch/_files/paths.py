"""Finding files: the user's own, and the presets and examples in the package."""

import os
from pathlib import Path

from .._errors import InputError, unknown

PathLike = str | os.PathLike[str]

PACKAGE = Path(__file__).parent.parent


def as_path(path: PathLike) -> Path:
    """`path`, with a leading ~ as the home folder unless it names no user, as in ~$data.xlsx."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a path, not {path!r:.80}")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser can raise)


def shipped(kind: str) -> dict[str, Path]:
    """The files of each "preset" or "example", by name."""
    return {file.stem: file for file in sorted((PACKAGE / f"{kind}s").iterdir(), key=_stem)}


def _stem(file: Path) -> str:
    return file.stem


def locate(source: PathLike, kind: str) -> Path:
    """The file at `source`, or else the "preset" or "example" of that name."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a path or the name of a {kind}, not {source!r}")
    path, files = as_path(source), shipped(kind)
    if os.path.exists(path) and not path.is_dir():  # noqa: PTH110 (Path.exists can raise)
        return path
    if str(source) in files:
        return files[str(source)]
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{source} is a folder, not a file")
    raise InputError(f"there is no file {source}, and it is an {unknown(kind, str(source), files)}")
