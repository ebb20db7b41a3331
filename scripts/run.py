"""Run jaxbranch, or its checks, from a checkout, with nothing installed but Python 3.11 or later.

    python3 scripts/run.py fit synthetic-solution --model linexp-solution --out results/example
    python3 scripts/run.py test

The first run installs what is needed into .venv, and later runs reuse it.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
CHECKS = (
    ["ruff", "check"],
    ["ruff", "format", "--check"],
    ["mypy"],
    ["pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"],
)


def install(extras: str) -> None:
    """Install the checkout, unless that was done since its requirements last changed."""
    requirements = (ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{extras}".encode()
    stamp = ENVIRONMENT / f"installed-{hashlib.sha256(requirements).hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing into {ENVIRONMENT} ...", file=sys.stderr)
    venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".{extras}"]
    if subprocess.call(pip, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed; pip's message is above.")
    stamp.touch()


def main(arguments: list[str]) -> int:
    if arguments != ["test"]:
        install("")
        return subprocess.call([PYTHON, "-m", "jaxbranch", *arguments])
    install("[test]")
    for check in CHECKS:
        if status := subprocess.call([PYTHON, "-m", *check], cwd=ROOT):
            return status
    return 0


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("jaxbranch needs Python 3.11 or later.")
    sys.exit(main(sys.argv[1:]))
