"""The `models` command."""

from pathlib import Path

from .._util.errors import unknown
from .._util.files import shipped
from .._util.text import aligned
from .output import Output

KINDS = ("preset", "example")


def listing() -> Output:
    lines = {kind: {name: _summary(f) for name, f in shipped(kind).items()} for kind in KINDS}
    tables = (aligned([[kind, "what it is"], *lines[kind].items()]) for kind in KINDS)
    hint = "To start from one: jaxbranch models NAME > FILE"
    return Output(lambda: "\n\n".join([*tables, hint]), {f"{kind}s": lines[kind] for kind in KINDS})


def content(name: str) -> Output:
    files = {key: file for kind in KINDS for key, file in shipped(kind).items()}
    if name not in files:
        raise unknown("preset or example", name, files)
    text = files[name].read_text("utf-8")
    return Output(lambda: text.rstrip("\n"), {"name": name, "content": text})


def _summary(file: Path) -> str:
    """Each shipped file says what it is in its first line."""
    return file.read_text("utf-8").partition("\n")[0].lstrip("# ")
