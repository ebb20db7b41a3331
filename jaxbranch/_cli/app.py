"""The commands and their options. JAX is imported only once a command runs, so help is instant."""

import atexit
import contextlib
import enum
import gc
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from .._errors import InputError
from .._files.paths import as_path
from .._text import printable
from .._version import __version__


class Device(enum.StrEnum):
    auto = "auto"
    cpu = "cpu"
    gpu = "gpu"
    cuda = "cuda"


class Precision(enum.StrEnum):
    float64 = "float64"
    float32 = "float32"


class Picture(enum.StrEnum):
    png = "png"
    pdf = "pdf"
    svg = "svg"


_MODEL_HELP = "A model file, or a preset that `jaxbranch models` lists."
Model = Annotated[str, typer.Argument(metavar="MODEL", help=_MODEL_HELP)]
Data = Annotated[
    list[str],
    typer.Argument(
        metavar="DATA...",
        help="Text tables or workbooks, or examples that `jaxbranch models` lists.",
    ),
]
Constants = Annotated[
    list[str] | None,
    typer.Option(
        "--at",
        metavar="NAME=VALUE",
        help="A condition that has no column, as in temperature=70C. Repeatable.",
    ),
]
Where = Annotated[
    list[str] | None,
    typer.Option(
        metavar="LABEL=VALUES", help="Use only these rows, as in solvent=toluene. Repeatable."
    ),
]
At = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUES",
        help="A condition, as in control_agent=0,0.01 or temperature=60C. Repeatable.",
    ),
]
Fix = Annotated[
    list[str] | None,
    typer.Option(metavar="EVENT.FIELD[=VALUE]", help="A parameter to hold. Repeatable."),
]
Column = Annotated[
    list[str] | None,
    typer.Option(
        metavar="HEADER=QUANTITY",
        help="What a column holds, or 'label' or 'ignore'. HEADER may be its number. Repeatable.",
    ),
]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.")]
Encoding = Annotated[str | None, typer.Option(help="The encoding of a text file, such as cp1251.")]
Starts = Annotated[int, typer.Option(help="How many starts to fit from.")]
Steps = Annotated[int | None, typer.Option(help="The most steps for each start.  [default: 300]")]
Seed = Annotated[int, typer.Option(help="Fixes all random numbers.")]
Resolution = Annotated[
    int | None, typer.Option(help="A multiplier on the number of quadrature nodes.")
]
Pictures = Annotated[
    list[Picture] | None,
    typer.Option("--format", help="The figures' file type. Repeatable.  [default: png]"),
]
OnDevice = Annotated[Device, typer.Option(help="Where to compute.")]
InPrecision = Annotated[Precision, typer.Option(help="The float type to compute in.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jaxbranch {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Exact frequencies of constrained events, fitted to polymer branching data."""


@contextlib.contextmanager
def _refusals() -> Iterator[None]:
    """Turn bad input into a message and exit status 2."""
    try:
        yield
    except BrokenPipeError:
        raise
    except (InputError, OSError, MemoryError) as error:
        print(f"error: {printable(str(error)) or 'out of memory'}", file=sys.stderr)
        raise typer.Exit(2) from None


@app.command()
def models(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A preset or example to print.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the presets and examples, or print one as a file to start from."""
    from . import catalogue

    with _refusals():
        (catalogue.listing() if name is None else catalogue.content(name)).show(as_json)


@app.command()
def predict(
    model: Model,
    at: At = None,
    resolution: Resolution = None,
    device: OnDevice = Device.auto,
    precision: InPrecision = Precision.float64,
    as_json: AsJson = False,
) -> None:
    """Compute a model's exact frequencies and observables. --at also takes conversion."""
    from . import inputs, options, predicting, runtime

    with _refusals(), runtime.running_on(device, precision):
        predicting.predict(inputs.model(model, resolution), options.points(at)).show(as_json)


@app.command()
def simulate(
    model: Model,
    at: At = None,
    events: Annotated[float, typer.Option(metavar="N", help="Events in each chain.")] = 10_000,
    chains: Annotated[float, typer.Option(metavar="N", help="Chains at each condition.")] = 1_000,
    seed: Seed = 0,
    resolution: Resolution = None,
    device: OnDevice = Device.auto,
    precision: InPrecision = Precision.float64,
    as_json: AsJson = False,
) -> None:
    """Simulate a model, and compare the counts with their exact expectation."""
    from . import inputs, options, predicting, runtime

    with _refusals(), runtime.running_on(device, precision):
        process, points = inputs.model(model, resolution), options.points(at)
        predicting.simulate(process, points, events, chains, seed).show(as_json)


@app.command()
def read(
    data: Data,
    model: Annotated[
        str | None, typer.Option(help="A model, to read the columns that only it names.")
    ] = None,
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    at: Constants = None,
    where: Where = None,
    as_json: AsJson = False,
) -> None:
    """Show how measurements are read: the numbers with their units, labels, notes and warnings."""
    from . import reading

    sources = reading.Sources(data, column, sheet, encoding, at, where)
    with _refusals():
        if model is None:
            study = sources.study(None, ())
        else:
            from . import inputs

            study = inputs.study(sources, [inputs.model(model, None)])
        reading.read(study).show(as_json)


@app.command()
def fit(
    data: Data,
    model: Annotated[str, typer.Option(help=_MODEL_HELP)],
    fix: Fix = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the result, model and figures.")
    ] = None,
    pictures: Pictures = None,
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    at: Constants = None,
    where: Where = None,
    starts: Starts = 32,
    steps: Steps = None,
    seed: Seed = 0,
    resolution: Resolution = None,
    device: OnDevice = Device.auto,
    precision: InPrecision = Precision.float64,
    as_json: AsJson = False,
) -> None:
    """Fit a model to measurements, with 95% intervals and a Monte Carlo check."""
    from . import fitting, inputs, reading, runtime

    with _refusals(), runtime.running_on(device, precision):
        folder = fitting.FitFolder(out, pictures or [Picture.png], data, model) if out else None
        models = {model: inputs.model(model, resolution)}
        sources = reading.Sources(data, column, sheet, encoding, at, where)
        measurements = inputs.study(sources, list(models.values()))
        reading.say_how(measurements)
        options = {"starts": starts, "steps": steps, "seed": seed, "precision": precision.value}
        fitting.fit(inputs.fixed(models, fix)[model], measurements, options, folder).show(as_json)


@app.command()
def compare(
    data: Data,
    model: Annotated[list[str], typer.Option(help=f"{_MODEL_HELP} Repeatable.")],
    fix: Fix = None,
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    at: Constants = None,
    where: Where = None,
    starts: Starts = 32,
    steps: Steps = None,
    seed: Seed = 0,
    resolution: Resolution = None,
    device: OnDevice = Device.auto,
    precision: InPrecision = Precision.float64,
    as_json: AsJson = False,
) -> None:
    """Fit several models to the same measurements, and rank them by AIC."""
    from . import fitting, inputs, reading, runtime

    with _refusals(), runtime.running_on(device, precision):
        models = {name: inputs.model(name, resolution) for name in model}
        sources = reading.Sources(data, column, sheet, encoding, at, where)
        measurements = inputs.study(sources, list(models.values()))
        reading.say_how(measurements)
        options = {"starts": starts, "steps": steps, "seed": seed, "precision": precision.value}
        fitting.compare(inputs.fixed(models, fix), measurements, options).show(as_json)


@app.command()
def sweep(
    model: Model,
    over: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=AXIS", help="An axis: START:STOP:COUNT[:log] or a list. Repeatable."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The folder to write to, or to resume in.")],
    at: At = None,
    observable: Annotated[
        str | None, typer.Option(help="The observable to compute.  [default: the first]")
    ] = None,
    pictures: Pictures = None,
    coordinator: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="For several machines: where process 0 listens."),
    ] = None,
    processes: Annotated[
        int, typer.Option(help="For several machines: how many processes run.")
    ] = 1,
    process_id: Annotated[int, typer.Option(help="For several machines: this one's number.")] = 0,
    resolution: Resolution = None,
    device: OnDevice = Device.auto,
    precision: InPrecision = Precision.float64,
    as_json: AsJson = False,
) -> None:
    """Compute an observable over a grid of parameters and conditions, of any size."""
    from . import inputs, options, runtime, sweeping

    cluster = runtime.Cluster(coordinator, processes, process_id)
    with _refusals(), runtime.running_on(device, precision, cluster):
        process, axes = inputs.model(model, resolution), options.pairs("--over", over)
        points, formats = options.points(at), pictures or [Picture.png]
        output = sweeping.sweep(process, axes, points, observable, as_path(out), formats)
    output.show(as_json)


def main() -> None:
    """The `jaxbranch` command."""
    for stream in (sys.stdout, sys.stderr):
        # A console that lacks χ or σ should still get the report.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Imports and tracing make many objects that all stay alive; looking for garbage is wasted.
    gc.set_threshold(2_000_000)
    atexit.register(gc.freeze)
    app(prog_name="jaxbranch")
