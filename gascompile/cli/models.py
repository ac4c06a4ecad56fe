"""Commands on a model alone: compile, derive, limit, simulate, list and new."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import click

from gascompile.cli import options as shared
from gascompile.cli.columns import row_count
from gascompile.cli.files import output
from gascompile.cli.output import print_json, print_table, progress, say, with_warnings


@click.command("compile")
@click.argument("model")
@click.option("--out", default="generated", show_default=True, help="The folder for the package.")
@click.option("--name", help="The package's name.  [default: the model's]")
@click.option("--check", is_flag=True, help="Write nothing; fail if the package is out of date.")
@shared.variant
def compile_command(out: str, name: str | None, check: bool, **options: Any) -> None:
    """Derive MODEL and write its numba package. The word compile may be left out."""
    from gascompile.io.package import package_folder, stale_files, write_package

    with progress("Deriving"):
        model = shared.compiled(options)
        folder, files = package_folder(out, name, model.name), model._kernels.package()
    if not check:
        write_package(folder, files)
        click.echo(f"{model.derivation!r}\n\nWrote {folder}/")
    elif stale := stale_files(folder, files):
        raise click.ClickException(
            f"{folder} is stale ({', '.join(stale)}). Run the command without --check."
        )
    else:
        click.echo(f"{folder} is up to date.")


def _texts(model: Any, formulas: Any, is_matrix: bool = False) -> Any:
    """As a list, as lists by row, or as a dict by name if they come in one."""

    def written(formula: Any) -> str | None:
        if formula is None or isinstance(formula, str):
            return formula
        if not shared.has_arrays(model):
            return str(formula)
        from gascompile.shaped.printing.notation import text

        return text(formula)

    if isinstance(formulas, Mapping):
        return {written(name): written(formula) for name, formula in formulas.items()}
    if is_matrix:
        return [list(map(written, row)) for row in formulas.tolist()]
    return list(map(written, formulas))


@click.command()
@click.argument("model")
@click.option("--latex", is_flag=True, help="Print LaTeX.")
@shared.as_json
@shared.variant
def derive(latex: bool, as_json: bool, **options: Any) -> None:
    """Print the score, the information and the update."""
    model = shared.compiled(options)
    found = model.derivation
    if not as_json:
        click.echo(found.latex() if latex else repr(found))
        return
    columns = {
        key: _texts(model, getattr(found, key))
        for key in ("score", "scaled_score", "update", "conditions")
    }
    has_density = model.declaration.loss is None
    about = {
        "information": _texts(model, found.information, True) if has_density else None,
        "closed_form": found.closed_form,
        "method": found.method,
    }
    print_json({"states": model.states, "parameters": model.parameters, **columns, **about})


@click.command()
@click.argument("model")
@click.option("--latex", is_flag=True, help="Print LaTeX.")
@click.option(
    "--ito", is_flag=True, help="The SDE of the moving parameters, in place of the states."
)
@shared.as_json
@shared.variant
def limit(latex: bool, ito: bool, as_json: bool, **options: Any) -> None:
    """Print the continuous-time limit."""
    model = shared.compiled(options)
    whole = model.limit()
    sde = whole.ito() if ito else whole
    if not as_json:
        click.echo(sde.latex() if latex else repr(sde))
        return
    columns = {
        key: _texts(model, getattr(sde, key)) for key in ("variables", "drift", "conditions")
    }
    matrices = {key: _texts(model, getattr(sde, key), True) for key in ("covariance", "diffusion")}
    named = ("constants", "shocks") if shared.has_arrays(model) else ("constants",)
    print_json({**columns, **matrices, **{key: _texts(model, getattr(sde, key)) for key in named}})


@click.command()
@click.argument("model")
@shared.named_numbers("--set", "params", "A parameter's value, per observation; repeatable.")
@click.argument("more", nargs=-1, callback=shared.numbers_by_name, metavar="[NAME=VALUE]...")
@click.option("--n", type=click.IntRange(1), help="Observations to draw.  [default: 1000]")
@click.option("--continuous", is_flag=True, help="Simulate the diffusion limit.")
@click.option("--horizon", type=float, help="With --continuous: the length of time.")
@click.option("--dt", type=float, help="With --continuous: the Euler step.")
@click.option(
    "--step",
    type=float,
    default=1.0,
    show_default=True,
    help="With --continuous: how long one observation lasts.",
)
@click.option(
    "--paths", type=click.IntRange(1), default=1, help="With --continuous: the number of paths."
)
@output("--out", "Write the CSV here.")
@shared.seed
@shared.initial
@shared.as_json
@shared.variant
@shared.covariate_file
def simulate(
    continuous: bool, n: int | None, horizon: float | None, dt: float | None, **options: Any
) -> None:
    """Draw from the model or from its limit, and print CSV."""
    if [horizon is None, dt is None] != [not continuous] * 2 or (continuous and n):
        raise click.UsageError("Give either --n, or --continuous with --horizon and --dt.")
    with progress("Simulating"):
        model = shared.with_values(options)
        params = shared.as_arrays(model, options["params"] | options["more"], "--set")
        x, initial = shared.covariates_for(model._kernels, options), options["initial"]
        start = {"initial": shared.as_arrays(model, initial, "--initial"), "rng": options["seed"]}
        if horizon is not None and dt is not None:
            frame = (
                model.diffusion(params, options["step"], x)
                .simulate(horizon, dt, options["paths"], **start)
                .table()
            )
        else:
            frame = model.simulate(params, n or (1000 if x is None else row_count(x)), x=x, **start)
            frame = frame.rename_axis(frame.index.name or "t")
    print_table(frame, options["out"], options["as_json"], True, with_warnings(()) or None)


@click.command("list")
@click.option("--examples", is_flag=True, help="List the example models instead.")
@shared.as_json
def list_command(examples: bool, as_json: bool) -> None:
    """List the catalogue of densities."""
    from gascompile.language.catalogue import catalogue, description

    entries = {name: description(name) for name in catalogue(examples)}
    if as_json:
        print_json(entries)
    else:
        click.echo(
            "\n".join(f"{name:<{max(map(len, entries))}}  {text}" for name, text in entries.items())
        )


@click.command()
@click.argument("name")
def new(name: str) -> None:
    """Write NAME.py, a commented declaration to start from."""
    import os

    from gascompile.io.writing import write_atomically
    from gascompile.language.catalogue import shipped

    path = name if name.endswith(".py") else f"{name}.py"
    if os.path.exists(os.path.expanduser(path)):
        raise click.ClickException(f"{path} exists already. Choose another name.")
    write_atomically(path, (shipped("templates") / "declaration.py").read_text(encoding="utf-8"))
    say(f"Wrote {path}. Edit it, then run: gascompile {path}")


COMMANDS = (compile_command, derive, limit, simulate, list_command, new)
