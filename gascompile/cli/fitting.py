"""Commands on data: fit, forecast, backtest and compare."""

from __future__ import annotations

from typing import Any

import click

from gascompile.cli import options as shared
from gascompile.cli.files import expand_patterns, output
from gascompile.cli.output import (
    NOT_CONVERGED,
    print_json,
    print_table,
    progress,
    say,
    with_warnings,
)
from gascompile.display.escaping import printable
from gascompile.forecasting import PATHS

_levels = click.option(
    "--quantile",
    "--quantiles",
    "levels",
    type=float,
    multiple=True,
    default=(0.01, 0.05),
    show_default=True,
    help="A probability; repeatable.",
)


@click.command()
@click.argument("model")
@click.argument("data")
@shared.fitting
@output("--save", "Save the result, for forecast and gascompile.load.")
@output("--report", "Write a report.", "FILE.html")
@output("--filtered", "Write the filtered path.", "FILE.csv")
@shared.as_json
@shared.data
@shared.variant
def fit(
    save: str | None, report: str | None, filtered: str | None, as_json: bool, **options: Any
) -> None:
    """Fit MODEL to DATA, a CSV, TSV, xlsx or Parquet file."""
    from gascompile.io.writing import write_csv

    with progress("Compiling and fitting"):
        model = shared.compiled(options)
        y, x = shared.read_data(options, model.observations, model.covariates)
        result = model.fit(y, x=x, **shared.fit_options(options))
        summary = result.summary()
        writers = [
            (save, result.save),
            (report, result.report),
            (filtered, lambda to: write_csv(result.filtered, to)),
        ]
        for path, write in writers:
            if path:
                write(path)
                say(f"Wrote {path}")
    if as_json:
        keys = "params std_err pvalues loglikelihood aic bic nobs converged initial notes"
        print_json(
            {
                "model": model.name,
                "column": list(y.columns),
                **{key: getattr(result, key) for key in keys.split()},
            }
        )
    else:
        click.echo(summary)
    if not result.converged:
        raise SystemExit(NOT_CONVERGED)


@click.command()
@click.argument("saved")
@click.option(
    "--horizon", type=click.IntRange(1), default=10, show_default=True, help="Steps ahead."
)
@_levels
@click.option("--cumulative", is_flag=True, help="Forecast the sum up to each step.")
@click.option(
    "--paths", type=click.IntRange(2), default=PATHS, show_default=True, help="Paths to simulate."
)
@output("--out", "Also write the table as CSV.")
@shared.seed
@shared.as_json
@shared.covariate_file
def forecast(
    saved: str, horizon: int, levels: tuple[float, ...], paths: int, **options: Any
) -> None:
    """Forecast from a result that fit --save wrote."""
    from gascompile.api.loading import load

    with progress("Forecasting"):
        result = load(saved)
        x = shared.read_covariates(options, result._facts.covariates)
        table = result.forecast(horizon, levels, paths, x, options["seed"], options["cumulative"])
    notes = with_warnings(table.attrs["notes"])
    table = table.rename_axis(table.index.name or "date")
    print_table(table, options["out"], options["as_json"], notes=notes)


@click.command()
@click.argument("model")
@click.argument("data")
@click.option(
    "--window", type=click.IntRange(1), default=1000, show_default=True, help="Rows in each fit."
)
@click.option(
    "--refit-every", type=click.IntRange(1), default=1, show_default=True, help="Rows between fits."
)
@click.option("--expanding", is_flag=True, help="Let the window grow.")
@_levels
@output("--out", "Write the forecasts as CSV.")
@output("--plot", "Draw the breaks, as PNG, PDF, SVG or as the suffix says.", "FILE.png")
@shared.fitting
@shared.parallel
@shared.as_json
@shared.data
@shared.variant
def backtest(
    window: int, refit_every: int, expanding: bool, levels: tuple[float, ...], **options: Any
) -> None:
    """Forecast each row from those before it, and test the quantiles."""
    from gascompile.io.writing import write_atomically, write_csv
    from gascompile.parallel.cluster import cluster

    if options["plot"]:
        from gascompile.display.plots import image, image_format

        kind = image_format(options["plot"])
    with progress("Compiling"), cluster(options["scheduler"]) as executor:
        model = shared.compiled(options)
        y, x = shared.read_data(options, model.observations, model.covariates)
        schedule = window, refit_every, expanding, levels, options["workers"], executor
        found = model.backtest(y, *schedule, x=x, **shared.fit_options(options))
    if options["out"]:
        write_csv(found.forecasts, options["out"])
    if options["plot"]:
        write_atomically(options["plot"], image(found.plot(), kind))
    if options["as_json"]:
        counts = {
            "forecasts": len(found.forecasts),
            "not_converged": (~found.forecasts["converged"]).sum(),
        }
        print_json(
            {
                **counts,
                "log_score": found.log_score,
                "tests": found.tests,
                "notes": with_warnings(found.notes),
            }
        )
    else:
        click.echo(found)


@click.command()
@click.argument("data")
@click.argument("models", nargs=-1, callback=expand_patterns, metavar="[MODEL]...")
@output("--out", "Also write the table as CSV.")
@shared.initial
@shared.as_json
@shared.data
@shared.variant
def compare(models: tuple[str, ...], out: str | None, as_json: bool, **options: Any) -> None:
    """Rank models by AIC and BIC; with none named, those that suit the data."""
    from contextlib import suppress

    from gascompile.api import comparing
    from gascompile.errors import GascompileError
    from gascompile.io.writing import write_csv

    with progress("Compiling"):
        covariates = [*options["covariate"], *options["regressor"]]
        for model in models:
            with suppress(GascompileError):  # the table will say what is wrong with it
                covariates += shared.compiled({**options, "model": model}).covariates
        y, x = shared.read_data(options, (), list(dict.fromkeys(covariates)))
        table = comparing.compare(y, models, x, options["initial"], **shared.changes(options))
    failed = table["error"] != ""
    # A warning, such as that the likelihoods are not comparable, bears on every row.
    noted = table.assign(
        notes=[
            " ".join([own, *(note for note in with_warnings(()) if note not in own)]).strip()
            for own in table["notes"]
        ]
    )
    if out:
        write_csv(noted, out)
    if as_json:
        print_json(noted)
        return
    print_table(table[~failed].drop(columns=["error", "notes"]), None, False)
    for name, error in table["error"][failed].items():
        click.echo(f"{name} failed: {printable(error)}")
    for notes, rows in table[table["notes"] != ""].groupby("notes", sort=False):
        say(f"Note on {', '.join(rows.index)}: {notes}")


COMMANDS = (fit, forecast, backtest, compare)
