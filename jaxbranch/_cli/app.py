"""The commands and their options. JAX is imported only once a command runs, so help is instant."""

import atexit
import contextlib
import gc
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from .._util.advice import ON_COMMAND_LINE, quoted
from .._util.errors import InputError
from .._util.files import as_path
from .._util.text import SPELL_OUT, printable
from .._version import __version__
from . import flags
from .flags import Device, Noise, Picture, Precision


class _Commands(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Keep the command as it was typed, for reports and workers."""
        ctx.meta["arguments"] = list(args)
        return super().parse_args(ctx, args)


app = typer.Typer(
    cls=_Commands,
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
    """Turn bad input into a message and exit status 2. Messages advise flags, and not arguments."""
    token = ON_COMMAND_LINE.set(True)
    try:
        yield
    except BrokenPipeError:
        raise
    except (InputError, OSError, MemoryError) as error:
        text = "\n".join(map(printable, str(error).split("\n")))
        print(f"error: {text or 'out of memory'}", file=sys.stderr)
        raise typer.Exit(2) from None
    finally:
        ON_COMMAND_LINE.reset(token)


@app.command()
def models(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A preset or example to print.")
    ] = None,
    as_json: flags.AsJson = False,
) -> None:
    """List the presets and examples, or print one as a file to start from."""
    from . import reading

    with _refusals():
        (reading.listing() if name is None else reading.content(name)).show(as_json)


@app.command()
def predict(
    model: Annotated[
        str,
        typer.Argument(
            metavar="MODEL", help=f"{flags.MODEL_HELP} Or a fit's folder, to get 95% bands too."
        ),
    ],
    at: flags.At = None,
    recipe: flags.Recipe = None,
    observable: Annotated[
        list[str] | None,
        typer.Option(help="What to predict. Repeatable.  [default: all, or what a fit measured]"),
    ] = None,
    group: Annotated[
        str | None, typer.Option(help="For a fit with --split: whose parameters to use.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for a figure of the run.")] = None,
    pictures: flags.Pictures = None,
    resolution: flags.Resolution = None,
    device: flags.OnDevice = Device.auto,
    precision: flags.InPrecision = Precision.float64,
    as_json: flags.AsJson = False,
) -> None:
    """Compute a model's exact frequencies and observables. --at also takes conversion or time."""
    from . import inputs, options, predicting, runtime

    with _refusals(), runtime.running_on(device, precision):
        result = inputs.stored_fit(model, resolution) if inputs.is_fit(model) else None
        if group and not result:
            raise InputError("--group is for a fit's folder, not for a model")
        process = (
            predicting.fitted_model(result, group) if result else inputs.model(model, resolution)
        )
        points, runs = inputs.with_recipe(options.points(at), recipe, process)
        if result:
            output = predicting.predict_from_fit(result, points, observable, group, runs)
            points = output.document["conditions"]
        else:
            output = predicting.predict(process, points, observable, runs)
        if out:
            formats = pictures or [Picture.png]
            predicting.draw_run(process, points, observable, runs, as_path(out), formats)
        output.show(as_json)


@app.command()
def simulate(
    model: flags.Model,
    at: flags.At = None,
    events: Annotated[float, typer.Option(metavar="N", help="Events in each chain.")] = 10_000,
    chains: Annotated[float, typer.Option(metavar="N", help="Chains at each condition.")] = 1_000,
    seed: flags.Seed = 0,
    resolution: flags.Resolution = None,
    device: flags.OnDevice = Device.auto,
    precision: flags.InPrecision = Precision.float64,
    as_json: flags.AsJson = False,
) -> None:
    """Simulate a model, and compare the counts with their exact expectation."""
    from . import inputs, options, predicting, runtime

    with _refusals(), runtime.running_on(device, precision):
        process, points = inputs.model(model, resolution), options.points(at)
        predicting.simulate(process, points, events, chains, seed).show(as_json)


@app.command()
def read(
    context: typer.Context,
    data: flags.Data,
    model: Annotated[
        str | None, typer.Option(help="A model, to read the columns that only it names.")
    ] = None,
    recipe: flags.Recipe = None,
    column: flags.Column = None,
    header: flags.Header = None,
    rows: flags.Rows = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    molar_mass: flags.MolarMass = None,
    density: flags.Density = None,
    condition_sigma: flags.ConditionSigma = None,
    at: flags.Constants = None,
    where: flags.Where = None,
    as_json: flags.AsJson = False,
) -> None:
    """Show how measurements are read: the numbers with their units, labels, notes and warnings."""
    from . import reading

    sources = reading.Sources.of(context.params)
    with _refusals():
        if model is None:
            study = sources.study(None, ())
        else:
            from . import inputs

            study = inputs.as_fitted(sources, inputs.model(model, None, sources))
        reading.read(study).show(as_json)


def _check_has_folder(out: Path | None, x: str | None, title: str | None, corrected: bool) -> None:
    if out is None and (x, title, corrected) != (None, None, False):
        options = "--corrected is" if corrected else "--x and --title are"
        raise InputError(f"{options} for a figure, which needs a folder: give --out")


def _keywords_of_fit(context: typer.Context) -> dict[str, Any]:
    """The options that `fit` and `compare` both hand to `jaxbranch.fit`."""
    from .options import pairs

    plain = "noise", "noise_by", "optimizer", "starts", "steps", "seed", "precision"
    split = pairs("--split", context.params["split"])
    return {name: context.params[name] for name in plain} | {"split": split}


@app.command()
def fit(
    context: typer.Context,
    data: flags.Data,
    model: Annotated[str, typer.Option(help=flags.MODEL_HELP)],
    fix: flags.Fix = None,
    split: flags.Split = None,
    noise: flags.NoiseKind = Noise.auto,
    noise_by: flags.NoiseBy = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the result, model and figures.")
    ] = None,
    pictures: flags.Pictures = None,
    x: flags.Across = None,
    title: flags.Title = None,
    corrected: flags.Corrected = False,
    bootstrap: Annotated[
        int | None,
        typer.Option(metavar="N", help="Also refit N data sets drawn from the fit, for intervals."),
    ] = None,
    recipe: flags.Recipe = None,
    column: flags.Column = None,
    header: flags.Header = None,
    rows: flags.Rows = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    molar_mass: flags.MolarMass = None,
    density: flags.Density = None,
    condition_sigma: flags.ConditionSigma = None,
    at: flags.Constants = None,
    where: flags.Where = None,
    optimizer: flags.OptimizerName = flags.Optimizer.gauss_newton,
    starts: flags.Starts = None,
    steps: flags.Steps = None,
    seed: flags.Seed = 0,
    resolution: flags.Resolution = None,
    device: flags.OnDevice = Device.auto,
    precision: flags.InPrecision = Precision.float64,
    as_json: flags.AsJson = False,
) -> None:
    """Fit a model to measurements, with 95% intervals and a Monte Carlo check."""
    from . import fit_folder, fitting, inputs, reading, runtime

    sources = reading.Sources.of(context.params)
    command = " ".join(map(quoted, ["jaxbranch", *context.meta["arguments"]]))
    drawing = fit_folder.Drawing(pictures or [Picture.png], x, title, corrected)
    with _refusals(), runtime.running_on(device, precision):
        _check_has_folder(out, x, title, corrected)
        folder = (
            fit_folder.FitFolder(as_path(out), drawing, sources.paths, model, command)
            if out
            else None
        )
        process = inputs.model(model, resolution, sources)
        models, levels = inputs.fixed({model: process}, fix)
        study = reading.announced(inputs.study(sources, [process]))
        settings = _keywords_of_fit(context) | {"fix": levels}
        fitting.fit(models[model], study, settings, bootstrap, folder, as_json)


@app.command()
def compare(
    context: typer.Context,
    data: flags.Data,
    model: Annotated[list[str], typer.Option(help=f"{flags.MODEL_HELP} Repeatable.")],
    fix: flags.Fix = None,
    split: flags.Split = None,
    noise: flags.NoiseKind = Noise.auto,
    noise_by: flags.NoiseBy = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the ranking, a figure and each fit.")
    ] = None,
    pictures: flags.Pictures = None,
    x: flags.Across = None,
    title: flags.Title = None,
    corrected: flags.Corrected = False,
    recipe: flags.Recipe = None,
    column: flags.Column = None,
    header: flags.Header = None,
    rows: flags.Rows = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    molar_mass: flags.MolarMass = None,
    density: flags.Density = None,
    condition_sigma: flags.ConditionSigma = None,
    at: flags.Constants = None,
    where: flags.Where = None,
    optimizer: flags.OptimizerName = flags.Optimizer.gauss_newton,
    starts: flags.Starts = None,
    steps: flags.Steps = None,
    seed: flags.Seed = 0,
    resolution: flags.Resolution = None,
    device: flags.OnDevice = Device.auto,
    precision: flags.InPrecision = Precision.float64,
    as_json: flags.AsJson = False,
) -> None:
    """Fit several models to the same measurements, and rank them by AIC."""
    from . import fit_folder, fitting, inputs, reading, runtime

    sources = reading.Sources.of(context.params)
    drawing = fit_folder.Drawing(pictures or [Picture.png], x, title, corrected)
    with _refusals(), runtime.running_on(device, precision):
        _check_has_folder(out, x, title, corrected)
        folder = (
            fit_folder.ComparisonFolder(as_path(out), drawing, sources.paths, model)
            if out
            else None
        )
        given = {name: inputs.model(name, resolution, sources) for name in model}
        models, levels = inputs.fixed(given, fix)
        study = reading.announced(inputs.study(sources, list(given.values())))
        settings = _keywords_of_fit(context) | {"fix": levels}
        fitting.compare(models, study, settings, folder, as_json)


@app.command()
def suggest(
    fits: Annotated[
        list[Path],
        typer.Argument(
            metavar="FIT_FOLDER...", help="A folder from fit --out, or those of two rival models."
        ),
    ],
    over: flags.Over,
    count: Annotated[int, typer.Option(help="How many measurements or runs to choose.")] = 3,
    distinct: Annotated[
        bool, typer.Option("--distinct", help="No two with the same conditions.")
    ] = False,
    observable: Annotated[
        list[str] | None,
        typer.Option(help="What can be measured. Repeatable.  [default: what the data measures]"),
    ] = None,
    at: flags.At = None,
    sigma: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[OBSERVABLE=]SIGMA",
            help="The noise, as 0.001 or 5%. Repeatable.  [default: as in the data]",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for a figure of the gain.")] = None,
    pictures: flags.Pictures = None,
    device: flags.OnDevice = Device.auto,
    as_json: flags.AsJson = False,
) -> None:
    """Choose the next experiments: those that narrow a fit most, or tell two fits apart."""

    from . import fitting, options, runtime

    with _refusals(), runtime.running_on(device, Precision.float64):
        settings = {"axes": options.pairs("--over", over), "conditions": options.held(at)}
        noise = {"sigma": fitting.noise(sigma)}
        wishes = {"count": count, "distinct": distinct, "observables": observable}
        folder, formats = as_path(out) if out else None, pictures or [Picture.png]
        fitting.suggest(fits, {**settings, **wishes, **noise}, folder, formats).show(as_json)


@app.command()
def plan(
    model: Annotated[
        str,
        typer.Argument(
            metavar="MODEL", help=f"{flags.MODEL_HELP} Or a fit's folder, to get 95% bands too."
        ),
    ],
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=LOW:HIGH", help="A condition that may move, and its range. Repeatable."
        ),
    ],
    table: Annotated[
        str | None,
        typer.Argument(
            metavar="[TARGETS]", help="A table of targets, with tolerances as its sigma."
        ),
    ] = None,
    target: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE[+-TOLERANCE]",
            help="What is wanted, within 1% by default. With < or > it is a limit. Repeatable.",
        ),
    ] = None,
    throughout: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A target that holds all along the run. Repeatable."),
    ] = None,
    recipe: flags.Recipe = None,
    run: Annotated[str | None, typer.Option(help="Which of the recipe's runs to change.")] = None,
    at: flags.At = None,
    column: flags.Column = None,
    group: Annotated[
        str | None, typer.Option(help="For a fit with --split: whose parameters to use.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the new recipe and a figure.")
    ] = None,
    pictures: flags.Pictures = None,
    device: flags.OnDevice = Device.auto,
    as_json: flags.AsJson = False,
) -> None:
    """Find the recipe or the conditions that give the polymer you want."""
    from . import inputs, options, planning, predicting, runtime

    with _refusals(), runtime.running_on(device, Precision.float64):
        result = inputs.stored_fit(model, None) if inputs.is_fit(model) else None
        process = predicting.fitted_model(result, group) if result else inputs.model(model, None)
        ranges, names = options.pairs("--vary", vary), options.pairs("--column", column)
        wishes = planning.Wishes(
            table, target or (), throughout or (), ranges, options.held(at), recipe, run, names
        )
        folder, formats = as_path(out) if out else None, pictures or [Picture.png]
        planning.plan(result or process, process, wishes, group, folder, formats).show(as_json)


@app.command()
def sweep(
    context: typer.Context,
    model: flags.Model,
    over: flags.Over,
    out: Annotated[Path, typer.Option(help="The folder to write to, or to resume in.")],
    at: flags.At = None,
    observable: Annotated[
        str | None, typer.Option(help="The observable to compute.  [default: the first]")
    ] = None,
    pictures: flags.Pictures = None,
    coordinator: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="For several machines: where process 0 listens."),
    ] = None,
    processes: Annotated[
        int, typer.Option(help="For several machines: how many processes run.")
    ] = 1,
    process_id: Annotated[int, typer.Option(help="For several machines: this one's number.")] = 0,
    bind: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="For several machines: the address on which process 0 listens.  [default: HOST]",
        ),
    ] = None,
    resolution: flags.Resolution = None,
    device: flags.OnDevice = Device.auto,
    precision: flags.InPrecision = Precision.float64,
    as_json: flags.AsJson = False,
) -> None:
    """Compute an observable over a grid of parameters and conditions, of any size."""
    from . import cluster

    members = cluster.Cluster(coordinator, processes, process_id, bind)
    is_alone = members == cluster.Cluster()
    if not (is_alone or cluster.is_worker()):
        with _refusals():
            raise typer.Exit(cluster.supervise(members, context.meta["arguments"]))

    from .._sweep.processes import together
    from . import inputs, options, predicting, runtime

    joined = contextlib.nullcontext() if is_alone else cluster.joined(members)
    with _refusals(), joined, contextlib.ExitStack() as stack:
        with together():
            stack.enter_context(runtime.running_on(device, precision, overlaps=True))
            process, axes = inputs.model(model, resolution), options.pairs("--over", over)
            held = options.held(at)
        formats = pictures or [Picture.png]
        predicting.sweep(process, axes, held, observable, as_path(out), formats).show(as_json)


def main() -> None:
    """The `jaxbranch` command."""
    for stream in (sys.stdout, sys.stderr):
        # A console that lacks χ or σ should still get the report.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SPELL_OUT)
    # Imports and tracing make many objects that all stay alive; looking for garbage is wasted.
    gc.set_threshold(2_000_000)
    atexit.register(gc.freeze)
    app(prog_name="jaxbranch")
