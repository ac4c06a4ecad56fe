"""The command that redoes published experiments."""

from __future__ import annotations

from typing import Any

import click

from gascompile.cli import options as shared
from gascompile.cli.columns import read_data
from gascompile.cli.output import print_json, progress, say
from gascompile.studies import STUDIES


@click.command()
@click.argument("name", type=click.Choice(STUDIES), metavar="NAME")
@click.argument("path", required=False, metavar="[DATA]")
@click.option("--data", help="A data file, for the studies that take one; the same as DATA.")
@click.option(
    "--out", metavar="DIR", help="The folder for the tables and figures.  [default: studies/NAME]"
)
@click.option("--quick", is_flag=True, help="A small run.")
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    help="Seed of the random numbers.",
)
@click.option(
    "--tau",
    type=click.FloatRange(2, min_open=True),
    multiple=True,
    help="Degrees of freedom of the truth; repeatable.",
)
@click.option("--replications", type=click.IntRange(2), help="In place of the paper's number.")
@click.option(
    "--table",
    type=click.Choice(["1", "3"]),
    help="For survey: 1 (location) or 3 (volatility).  [default: both]",
)
@shared.parallel
@shared.as_json
@shared.data
def study(name: str, path: str | None, out: str | None, as_json: bool, **options: Any) -> None:
    """Redo a published experiment. Run it again to go on after an interruption.

    NAME is one of conditional, diffusion-limit, finite-sample, kl-maps, local-improvement,
    pseudo-true, qaml and survey. finite-sample, local-improvement and survey also fit DATA.
    """
    from gascompile.display.text import frame_text
    from gascompile.parallel.cluster import cluster
    from gascompile.studies.running import Settings, run_study

    options["data"] = path or options["data"]
    y = read_data(options, ("y",), ())[0].iloc[:, 0] if options["data"] else None
    settings = Settings(
        options["quick"],
        options["seed"],
        options["tau"],
        options["replications"],
        options["table"],
        y,
    )
    with progress(name), cluster(options["scheduler"]) as executor:
        run = run_study(name, out or f"studies/{name}", settings, options["workers"], executor)
    if as_json:
        written = {"folder": str(run.folder), "files": run.files}
        print_json({**written, "tables": run.headlines, "notes": run.notes})
    else:
        click.echo(
            "\n\n".join(f"{title}\n{frame_text(table)}" for title, table in run.headlines.items())
        )
    say(f"Wrote {len(run.files)} files to {run.folder}/")
