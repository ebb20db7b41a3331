"""Run jaxbranch, or its checks, from a checkout, with nothing installed but Python 3.11 or later.

    python3 scripts/run.py fit synthetic-solution --model linexp-solution --out results/example
    python3 scripts/run.py test [--quick | --thorough] [--minimum]

The first run installs what is needed into .venv, and later runs reuse it. Another Python makes it
anew. --quick leaves out the tests that are marked slow, and --thorough adds the longest ones.
--minimum uses .venv-minimum, with exactly the oldest versions that pyproject.toml allows.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
STYLE = (["ruff", "check"], ["ruff", "format", "--check"])
TESTS = ["pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]
# Files with few tests would go last, and the slowest of them would then run alone.
TESTS += ["--no-loadscope-reorder"]


def install(folder: str, *requirements: str) -> Path:
    """The Python of an environment with the checkout, installed unless nothing has changed."""
    environment = ROOT / folder
    python = environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    interpreter = f"{sys.base_prefix} {sys.version}"
    wanted = (ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{requirements}{interpreter}".encode()
    stamp = environment / f"installed-{hashlib.sha256(wanted).hexdigest()[:16]}"
    if not stamp.exists():
        print(f"Installing into {environment} ...", file=sys.stderr)
        # An environment holds one interpreter's packages, so another interpreter starts afresh.
        maker = environment / "made-by"
        is_foreign = not maker.exists() or maker.read_text("utf-8") != interpreter
        if is_foreign and Path(sys.prefix).resolve() != environment.resolve():
            venv.create(environment, clear=True, with_pip=True, symlinks=os.name != "nt")
        maker.write_text(interpreter, "utf-8")
        # Python compiles the few modules that are used when it first imports them.
        pip = [python, "-m", "pip", "install", "-q", "--no-compile", "--editable", *requirements]
        if subprocess.call(pip, cwd=ROOT, stdout=sys.stderr):
            sys.exit("The installation failed; pip's message is above.")
        stamp.touch()
    return python


def minimum_versions() -> list[str]:
    import tomllib  # An older Python must get as far as its own message.

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    return [requirement.replace(">=", "==") for requirement in project["dependencies"]]


def test(options: list[str]) -> int:
    if unknown := set(options) - {"--quick", "--thorough", "--minimum"}:
        sys.exit(f"test takes --quick, --thorough and --minimum, not {unknown.pop()}")
    left_out = "slow or thorough" if "--quick" in options else "thorough"
    tests = TESTS + ["-m", f"not ({left_out})"] * ("--thorough" not in options)
    if "--minimum" in options:  # Types are checked against current versions only.
        python, checks = install(".venv-minimum", ".[test]", *minimum_versions()), [tests]
    else:
        python, checks = install(".venv", ".[test]"), [*STYLE, ["mypy"], tests]
    for check in checks:
        if status := subprocess.call([python, "-m", *check], cwd=ROOT):
            return status
    return 0


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["test"]:
        return test(arguments[1:])
    return subprocess.call([install(".venv", "."), "-m", "jaxbranch", *arguments])


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("jaxbranch needs Python 3.11 or later.")
    sys.exit(main(sys.argv[1:]))
