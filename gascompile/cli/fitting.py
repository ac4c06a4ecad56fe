"""Commands on data: fit, forecast, ratings, backtest and compare."""

from __future__ import annotations

from typing import Any

import click
from click.core import ParameterSource

from gascompile.cli import options as shared
from gascompile.cli.columns import read_data, row_count
from gascompile.cli.files import expand_patterns, output
from gascompile.cli.output import (
    NOT_CONVERGED,
    print_json,
    print_table,
    progress,
    say,
    say_notes,
    with_warnings,
)
from gascompile.display.escaping import printable
from gascompile.forecasting import PATHS
from gascompile.notes import notes_of

_levels = click.option(
    "--quantile",
    "--quantiles",
    "levels",
    type=float,
    multiple=True,
    default=(0.01, 0.05),
    show_default=True,
    help="A probability; repeatable. A model with a loss has its own.",
)


def _levels_for(kernels: Any, levels: tuple[float, ...]) -> tuple[float, ...] | None:
    """None asks a model with a loss for its own."""
    source = click.get_current_context().get_parameter_source("levels")
    return None if source is ParameterSource.DEFAULT and _has_loss(kernels) else levels


def _has_loss(kernels: Any) -> bool:
    return bool(getattr(kernels, "loss", None))


@click.command()
@click.argument("model")
@click.argument("data")
@shared.fitting
@output("--save", "Save the result, for forecast and gascompile.load.")
@output("--report", "Write a report.", "FILE.html")
@output("--filtered", "Write the filtered path.", "FILE.csv")
@output("--smoothed", "Write the smoothed states.", "FILE.csv")
@output("--estimates", "Write every estimate with its standard error.", "FILE.csv")
@shared.as_json
@shared.data
@shared.variant
def fit(
    save: str | None, report: str | None, filtered: str | None, as_json: bool, **options: Any
) -> None:
    """Fit MODEL to DATA, a CSV, TSV, xlsx or Parquet file."""
    from gascompile.io.writing import write_csv

    with progress("Compiling and fitting"):
        model = shared.with_values(options)
        settings, (y, x) = shared.fit_options(model, options), shared.data_for(model, options)
        result = model.fit(y, x=x, **settings)
        if as_json or options["estimates"]:
            result.std_err  # noqa: B018 (of many parameters, they are found only on request)
        summary = result.summary()
        smoothed = result.smoothed if options["smoothed"] else None  # it may be refused
        writers = [
            (save, result.save),
            (report, result.report),
            (filtered, lambda to: _write_noted(result.filtered, to)),
            (options["smoothed"], lambda to: _write_noted(smoothed, to)),
            (options["estimates"], lambda to: write_csv(summary.estimates.rename_axis("name"), to)),
        ]
        for path, write in writers:
            if path:
                write(path)
                say(f"Wrote {path}")
    if as_json:
        measures = "loss" if _has_loss(model._kernels) else "loglikelihood aic bic"
        keys = f"params std_err pvalues {measures} nobs converged initial notes"
        print_json(
            {
                "model": model.name,
                "column": [c for part in _parts(y) for c in part.columns],
                **({"labels": result.labels} if shared.has_arrays(result) else {}),
                **{key: getattr(result, key) for key in keys.split()},
            }
        )
    else:
        click.echo(summary)
    if not result.converged:
        raise SystemExit(NOT_CONVERGED)


def _parts(y: Any) -> list[Any]:
    return list(y.values()) if isinstance(y, dict) else [y]


def _write_noted(table: Any, path: str) -> None:
    from gascompile.io.writing import write_csv

    write_csv(table, path)
    say_notes(notes_of(table))


@click.command()
@click.argument("saved")
@click.option(
    "--horizon",
    type=click.IntRange(1),
    help="Steps ahead.  [default: 10, or all the matches in --x]",
)
@_levels
@shared.weights
@click.option("--covariance", is_flag=True, help="Give the covariance matrix of each step.")
@click.option("--cumulative", is_flag=True, help="Forecast the sum up to each step.")
@click.option(
    "--paths", type=click.IntRange(2), default=PATHS, show_default=True, help="Paths to simulate."
)
@output("--out", "Also write the table as CSV.")
@shared.seed
@shared.as_json
@shared.covariate_file
def forecast(
    saved: str, horizon: int | None, levels: tuple[float, ...], paths: int, **options: Any
) -> None:
    """Forecast from a result that fit --save wrote."""
    from gascompile.api.loading import load
    from gascompile.cli.layouts import by_series, covariance_table

    if options["covariance"] and options["weights"]:
        raise click.UsageError("Give --covariance or --weights, whose forecast has a variance.")
    with progress("Forecasting"):
        result: Any = load(saved)
        kernels, weights = result._fit.kernels, shared.read_weights(options)
        x, has_arrays = shared.covariates_for(kernels, options), shared.has_arrays(result)
        horizon = horizon or (row_count(x) if has_arrays and kernels.signature.labels else 10)
        asked = {
            "paths": paths,
            "x": x,
            "rng": options["seed"],
            "cumulative": options["cumulative"],
        }
        if options["covariance"]:
            table = covariance_table(result, result.covariance(horizon, **asked), x)
        else:
            table = result.forecast(horizon, _levels_for(kernels, levels), weights=weights, **asked)
    notes = with_warnings(notes_of(table))
    table = table.rename_axis(table.index.name or "date")
    is_wide = has_arrays and weights is None and not options["covariance"]
    shown = by_series(table) if is_wide else None
    print_table(table, options["out"], options["as_json"], notes=notes, shown=shown)


@click.command()
@click.argument("saved")
@click.option("--state", help="The state to rank by.  [default: the sum of them]")
@click.option("--top", type=click.IntRange(1), help="Keep this many.  [default: all]")
@output("--out", "Also write the table as CSV.")
@shared.as_json
def ratings(saved: str, state: str | None, top: int | None, out: str | None, as_json: bool) -> None:
    """Rank the latest vector states of a result that fit --save wrote."""
    from gascompile.api.loading import load

    result: Any = load(saved)
    if not shared.has_arrays(result):
        raise click.ClickException(
            "The model has no vector state to rank. Write its path with fit --filtered."
        )
    print_table(result.ratings(state).iloc[:top], out, as_json, notes=with_warnings(result.notes))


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
@shared.weights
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
        model = shared.with_values(options)
        settings = shared.fit_options(model, options) | {"weights": shared.read_weights(options)}
        y, x = shared.data_for(model, options)
        chosen = _levels_for(model._kernels, levels)
        schedule = window, refit_every, expanding, chosen, options["workers"], executor
        found = model.backtest(y, *schedule, x=x, **settings)
    if options["out"]:
        write_csv(found.forecasts, options["out"])
    if options["plot"]:
        write_atomically(options["plot"], image(found.plot(), kind))
    if options["as_json"]:
        score = "loss" if _has_loss(model._kernels) else "log_score"
        counts = {
            "forecasts": len(found.forecasts),
            "not_converged": (~found.forecasts["converged"]).sum(),
        }
        print_json(
            {
                **counts,
                score: getattr(found, score),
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
        changes, signatures = shared.changes(options), []
        for model in models:
            with suppress(GascompileError):  # the table will say what is wrong with it
                found = comparing.variant(model, changes)
                covariates += found.covariates
                signatures += [found._kernels.signature] if shared.has_arrays(found) else []
        if signatures:
            from gascompile.cli.panels import read_panel

            most = max(signatures, key=lambda signature: len(signature.covariates))
            y, x = read_panel(options, most, covariates)
        else:
            y, x = read_data(options, (), list(dict.fromkeys(covariates)))
        table = comparing.compare(y, models, x, options["initial"], **changes)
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


COMMANDS = (fit, forecast, ratings, backtest, compare)
