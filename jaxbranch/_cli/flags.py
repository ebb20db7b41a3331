"""The arguments and options that several commands share."""

import enum
from typing import Annotated

import typer


class Device(enum.StrEnum):
    auto = "auto"
    cpu = "cpu"
    gpu = "gpu"
    cuda = "cuda"


class Precision(enum.StrEnum):
    float64 = "float64"
    float32 = "float32"


class Noise(enum.StrEnum):
    auto = "auto"
    absolute = "absolute"
    relative = "relative"
    proportional = "proportional"


class Optimizer(enum.StrEnum):
    gauss_newton = "gauss-newton"
    adam = "adam"
    lbfgs = "lbfgs"


class Picture(enum.StrEnum):
    png = "png"
    pdf = "pdf"
    svg = "svg"


MODEL_HELP = "A model file, or a preset that `jaxbranch models` lists."
Model = Annotated[str, typer.Argument(metavar="MODEL", help=MODEL_HELP)]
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
        help="A condition, as in control_agent=0,0.01, temperature=60C or time=3h. Repeatable.",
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
Header = Annotated[
    str | None,
    typer.Option(
        metavar="ROWS", help="The header's rows, as 3 or 3:4, or 'none'.  [default: found]"
    ),
]
Rows = Annotated[
    str | None,
    typer.Option(metavar="FIRST:LAST", help="The rows of the data, as an editor numbers them."),
]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.")]
Encoding = Annotated[str | None, typer.Option(help="The encoding of a text file, such as cp1251.")]
MolarMass = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=G_PER_MOL", help="A species' molar mass, for amounts by weight. Repeatable."
    ),
]
ConditionSigma = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=SIGMA",
        help="The standard deviation of a condition in every row, as feed=0.005, or as a share of "
        "its value, as control_agent=5%. Repeatable.",
    ),
]
Density = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[NAME=]G_PER_ML",
        help="A species' density. Without a name the solution's, to turn wt% into mol/L.",
    ),
]
Recipe = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="A table of each run's charge, feeds and temperatures."),
]
NoiseBy = Annotated[
    str | None,
    typer.Option(metavar="LABEL", help="Estimate a sigma for each value of a label, such as file."),
]
Starts = Annotated[
    int | None,
    typer.Option(help="How many starts to fit from.  [default: 128, or 16 for a reactor]"),
]
Steps = Annotated[
    int | None,
    typer.Option(help="The most steps for each start.  [default: 300, or 3000 for adam and lbfgs]"),
]
OptimizerName = Annotated[Optimizer, typer.Option(help="What takes the steps.")]
Seed = Annotated[int, typer.Option(help="Fixes all random numbers.")]
Resolution = Annotated[
    int | None, typer.Option(help="A multiplier on the number of quadrature nodes.")
]
Pictures = Annotated[
    list[Picture] | None,
    typer.Option("--format", help="The figures' file type. Repeatable.  [default: png]"),
]
Across = Annotated[
    str | None,
    typer.Option(
        "--x",
        metavar="NAME",
        help="The condition along the figure's axis.  [default: the one that the study varied]",
    ),
]
Title = Annotated[str | None, typer.Option(help="The figure's title. An empty one leaves it out.")]
Corrected = Annotated[
    bool,
    typer.Option(
        "--corrected", help="Draw each point corrected to its curve's conditions, without dashes."
    ),
]
OnDevice = Annotated[Device, typer.Option(help="Where to compute.")]
InPrecision = Annotated[Precision, typer.Option(help="The float type to compute in.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]

Split = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PARAMETER=LABEL",
        help="Fit a value for each value of a label, as in p11.rate=solvent. Repeatable.",
    ),
]
NoiseKind = Annotated[
    Noise,
    typer.Option(
        help=(
            "For points without uncertainties: one sigma for each observable, or a share of the "
            "measured value (relative) or of the prediction (proportional). auto is proportional "
            "for molar masses, and otherwise absolute."
        )
    ),
]
Over = Annotated[
    list[str],
    typer.Option(
        metavar="NAME=AXIS", help="An axis: START:STOP:COUNT[:log] or a list. Repeatable."
    ),
]
