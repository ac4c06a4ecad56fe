"""The options that several commands share, and what they stand for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import click

from gascompile.cli.output import say
from gascompile.display.escaping import printable

if TYPE_CHECKING:
    from gascompile.api.model import CompiledModel

Options = dict[str, Any]


def _together(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _pairs(ctx: Any, option: Any, values: Sequence[str]) -> dict[str, str]:
    pairs = [[part.strip() for part in value.partition("=")] for value in values]
    if wrong := [value for value, pair in zip(values, pairs, strict=True) if not all(pair)]:
        raise click.BadParameter(f"write {wrong[0]!r} as NAME=VALUE.")
    if len(found := {name: value for name, _, value in pairs}) < len(pairs):
        raise click.BadParameter("a name is given twice.")
    return found


def numbers_by_name(ctx: Any, option: Any, values: Sequence[str]) -> dict[str, Any]:
    """NAME=VALUE pairs, several to an option if commas part them."""
    pieces = [
        piece
        for value in values
        for piece in (value.split(",") if value.count("=") > 1 else [value])
    ]
    return {name: _number_or_text(value) for name, value in _pairs(ctx, option, pieces).items()}


def _number_or_text(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return text


def _lags(ctx: Any, option: Any, value: str | None) -> tuple[int, ...] | None:
    try:
        found = (
            None if value is None else tuple(map(int, value.strip("()").replace(",", " ").split()))
        )
    except ValueError:
        found = ()
    if found is not None and len(found) != 2:
        raise click.BadParameter("give the lags of the score and of the state, as in 2,1.")
    return found


def _initial(ctx: Any, option: Any, values: Sequence[str]) -> Any:
    if len(values) == 1 and "=" not in values[0]:
        return _number_or_text(values[0])
    return numbers_by_name(ctx, option, values) or None


def named_numbers(flag: str, name: str, help: str) -> Callable[[Any], Any]:
    return click.option(
        flag, name, multiple=True, callback=numbers_by_name, metavar="NAME=VALUE", help=help
    )


as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
seed = click.option("--seed", type=click.IntRange(0), help="Seed of the random numbers.")
initial = click.option(
    "--initial",
    multiple=True,
    callback=_initial,
    help="The first state: unconditional, sample, estimate, a number, or STATE=NUMBER.",
)
variant = _together(
    click.option(
        "--link",
        multiple=True,
        callback=_pairs,
        metavar="'h=exp(f)'",
        help="A moving parameter; repeatable.",
    ),
    click.option("--parameter", multiple=True, help="A new constant in a link or a driver."),
    click.option("--covariate", multiple=True, help="A new column of x in a link or a driver."),
    click.option(
        "--scaling",
        help="inverse, inverse_sqrt, unit, diagonal_inverse, diagonal_inverse_sqrt, or a formula.",
    ),
    click.option("--driver", help="A formula in place of the scaled score."),
    click.option(
        "--lags", callback=_lags, metavar="P,Q", help="Lags of the score and of the state."
    ),
    click.option(
        "--regressor", multiple=True, help="A column to add to the recursion; repeatable."
    ),
)
reading = _together(
    click.option("--dayfirst/--monthfirst", default=None, help="How to read 01/02/2024."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--sheet", help="The sheet of a workbook, or the file in a zip."),
    click.option(
        "--by",
        multiple=True,
        metavar="COLUMN",
        help="The column whose labels part a long file; --column then takes labels too.",
    ),
    click.option("--repeats", is_flag=True, help="Rows may share a date, and keep their order."),
    click.option(
        "--missing", multiple=True, metavar="MARK", help="A mark of a missing value; repeatable."
    ),
)
data = _together(
    click.option(
        "--column", multiple=True, help="The column to fit; repeat it for several observations."
    ),
    click.option(
        "--prices", is_flag=True, help="The column holds prices: fit 100 times the log returns."
    ),
    reading,
)
covariate_file = _together(
    click.option("--x", "x_file", metavar="FILE", help="A file with the covariates."), reading
)
fitting = _together(
    named_numbers("--fix", "fixed", "Hold a parameter (nu=5), or tie it to another (b=a)."),
    named_numbers("--guess", "guess", "A start value."),
    initial,
    click.option("--starts", type=click.IntRange(0), help="Random start values to try as well."),
    click.option("--invertible", is_flag=True, help="Keep to filters that forget their start."),
)
parallel = _together(
    click.option("--workers", type=click.IntRange(1), help="Threads to use.  [default: all cores]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
)
_KEYWORDS = {
    "link": "links",
    "parameter": "parameters",
    "covariate": "covariates",
    "regressor": "regressors",
}


def changes(options: Options) -> dict[str, Any]:
    """The keywords of `compile` that the options give."""
    flags = (*_KEYWORDS, "scaling", "driver", "lags")
    return {
        _KEYWORDS.get(flag, flag): options[flag]
        for flag in flags
        if options[flag] not in (None, (), {})
    }


def compiled(options: Options) -> CompiledModel:
    from gascompile.api.model import compile

    return compile(options["model"], **changes(options))


def fit_options(options: Options) -> dict[str, Any]:
    return {name: options[name] for name in ("fixed", "guess", "initial", "starts", "invertible")}


def _table(path: str, wanted: Sequence[str], options: Options) -> Any:
    from gascompile.io.reading import Table

    keywords = ("dayfirst", "decimal", "sheet", "by", "repeats", "missing")
    return Table(path, wanted, **{name: options[name] for name in keywords})


def read_data(
    options: Options, observations: Sequence[str], covariates: Sequence[str]
) -> tuple[Any, Any]:
    """(y, x) from DATA. Covariates are taken as they stand, on the rows that y has.

    The reader's notes are in `y.attrs["notes"]`.
    """
    table = _table(options["data"], [*options["column"], *covariates], options)
    columns, labels = table.columns_and_labels(options["column"])
    if table.labels and not labels:
        labels = _default_labels(table.labels, observations, covariates, len(columns))
    if not columns:
        spare = [name for name in table.names if name not in covariates]
        if len(labels) > 1:
            columns = [table.default_column(covariates)]
        elif observations and set(observations) <= set(spare):
            columns = list(observations)
        else:
            columns = (
                spare if len(spare) == len(observations) > 1 else [table.default_column(covariates)]
            )
        say(f"Using the column{'s' * (len(columns) > 1)} {', '.join(columns)}.")
    return table.with_covariates(columns, covariates, options["prices"], labels)


def _default_labels(
    labels: Sequence[str], observations: Sequence[str], covariates: Sequence[str], columns: int
) -> list[str]:
    """All the series of a long file, if the model has an observation for each."""
    from gascompile.io.reading.names import listed

    spare = [label for label in labels if label not in covariates]
    if observations and set(observations) <= set(spare):
        return list(observations)
    if len(spare) != 1 and (len(spare) != len(observations) or columns > 1 or not spare):
        raise click.ClickException(
            printable(
                f"--by gives the series {listed(labels)}. Choose among them with --column, as in "
                f'--column "{labels[0]}", beside any --column that names the values.'
            )
        )
    return spare


def read_covariates(options: Options, covariates: Sequence[str]) -> Any:
    """x from --x. A file given to a model with no covariates is passed on, to be refused."""
    if options["x_file"] is None:
        if covariates:
            raise click.ClickException(
                f"The model needs the covariates {', '.join(covariates)}. Give them with --x FILE."
            )
        return None
    table = _table(options["x_file"], covariates, options)
    names = list(covariates or table.labels or table.names)
    columns, labels = table.columns_and_labels(names)
    if columns and len(table.labels) > 1:
        raise click.ClickException(
            printable(
                f"--by parts {options['x_file']} into series, but none is named {columns[0]}."
            )
        )
    return table.columns(columns or [table.default_column()], labels=labels).set_axis(names, axis=1)
