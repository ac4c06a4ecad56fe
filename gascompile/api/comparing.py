"""Several models fitted to one series, and ranked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gascompile.api.model import CompiledModel, compile
from gascompile.data.labels import as_floats, as_table, labelled
from gascompile.data.triangles import named_triangle
from gascompile.errors import DataError, GascompileError
from gascompile.inference.notes import estimation_notes
from gascompile.language.catalogue import catalogue, locate
from gascompile.notes import warn
from gascompile.parallel.tasks import run_tasks
from gascompile.results.estimates import Estimates
from gascompile.results.result import Result
from gascompile.runtime.kernels import Kernels

_COLUMNS = "loglikelihood aic bic parameters nobs converged error notes discrete"


def compare(
    y: Any, models: Any = None, x: Any = None, initial: Any = None, **changes: Any
) -> pd.DataFrame:
    """Fit several models to the same data, and rank them.

    Parameters
    ----------
    y, x, initial
        As for `CompiledModel.fit`. `x` goes only to the models that have covariates.
    models : list or dict, optional
        Whatever `compile` takes, or results of fits to `y`, which are ranked as they stand. A
        dict's keys name the rows. By default they are the catalogue's densities whose shape and
        support suit the data most closely.
    **changes
        Keywords of `compile`, which apply to each model; each of the `constants`, to those that
        have it.

    Returns
    -------
    DataFrame
        A row for each model, the best by AIC first: `loglikelihood`, `aic`, `bic`, `bic_rank`,
        `parameters` (how many are free), `nobs`, `converged`, `error` and `notes`. A model that
        cannot be fitted comes last, with the reason in `error`.
    """
    named = named_models(models or suited(y))
    tasks = [(model, changes, y, x, initial) for model in named.values()]
    rows = run_tasks(_row, tasks, workers=1, doing="Comparing")
    table = pd.DataFrame(rows, pd.Index(named, name="model"), _COLUMNS.split())
    fitted = table[table["error"] == ""]
    if fitted.empty:
        raise DataError(f"No model could be fitted. {table.index[0]}: {table['error'].iloc[0]}")
    if fitted["nobs"].nunique() > 1 or fitted["discrete"].nunique() > 1:
        warn(
            "These likelihoods are not comparable: the models count different rows, or mix "
            "probabilities of counts or atoms with densities."
        )
    table = table.drop(columns="discrete").astype({"parameters": "Int64", "nobs": "Int64"})
    table.insert(3, "bic_rank", table["bic"].rank(method="min").astype("Int64"))
    return table.sort_values("aic", kind="stable")


def named_models(models: Any) -> dict[str, Any]:
    """Models by name, from a dict, a list or a single one."""
    if isinstance(models, Mapping):
        return {str(name): model for name, model in models.items()}
    found: dict[str, Any] = {}
    for i, model in enumerate(models if isinstance(models, list | tuple) else [models], 1):
        name = model if isinstance(model, str) else getattr(model, "name", "model")
        found[f"{name} ({i})" if name in found else name] = model
    return found


def variant(model: Any, changes: dict[str, Any]) -> Any:
    """Compiled with the changes, of whose constants it takes those that it has."""
    if not changes.get("constants"):
        return compile(model, **changes)
    found = compile(model, **changes | {"constants": None})
    if isinstance(found, CompiledModel):
        return found
    signature = found._kernels.signature
    own = set(map(str, (*signature.sizes, *signature.constants)))
    return compile(
        found, constants={k: v for k, v in changes["constants"].items() if str(k) in own}
    )


def _row(model: Any, changes: dict[str, Any], y: Any, x: Any, initial: Any) -> list[Any]:
    result: Any = model
    try:
        if isinstance(model, Estimates):
            _require_likelihood(model._fit.kernels if isinstance(model, Result) else None)
            _require_same_data(model, y)
        else:
            compiled = variant(model, changes)
            _require_likelihood(compiled._kernels)
            result = compiled.fit(y, x=x if compiled.covariates else None, initial=initial)
    except GascompileError as error:
        return [np.nan, np.nan, np.nan, None, None, False, str(error), "", None]
    figures = [result.loglikelihood, result.aic, result.bic, result._free, result.nobs]
    if isinstance(result, Result):
        notes, support = estimation_notes(result._fit), result._facts.supports[0]
        discrete: Any = support.atoms or support.discrete
    else:
        notes, first = result._fit.estimate.notes, result._fit.filter.signature.observations[0]
        discrete = bool(first.discrete)
    return [*figures, result.converged, "", " ".join(notes), discrete]


def _require_likelihood(kernels: Any) -> None:
    if isinstance(kernels, Kernels):
        remedy = "Backtest each model, and compare those with diebold_mariano."
        kernels.require_density("A ranking by AIC", remedy)


def _require_same_data(result: Any, y: Any) -> None:
    """Read as its own model reads them, the data must be those that the result holds."""
    if isinstance(result, Result):
        names = result._facts.observations
        given, own = [labelled(y, names, "y").values], [result._fit.sample.y]
        given[0] = np.where(np.isnan(given[0]).any(axis=1, keepdims=True), np.nan, given[0])
    else:
        from gascompile.shaped.fitting.panel import read_panel

        signature, panel = result._fit.filter.signature, result._fit.filter.panel
        # Only y is in question, so any label will do.
        x = {
            s.name: 0.0 if s.levels is None else panel.axes.names(s.levels)[0]
            for s in signature.covariates
        }
        given = list(read_panel(signature, panel.axes, y, x or None).y.values())
        own = list(panel.y.values())
    for a, b in zip(given, own, strict=True):
        if a.shape != b.shape or not np.allclose(a, b, rtol=1e-12, atol=0, equal_nan=True):
            raise DataError("This result was fitted to other data. Give its model, to fit anew.")


def suited(y: Any) -> list[str]:
    """The catalogue's densities with the narrowest kind of support that holds the data. Those with
    arrays serve where none in scalars does."""
    from gascompile.language.declaration import with_role
    from gascompile.language.loading import load_declaration
    from gascompile.language.symbols import kind_of

    table = as_table(y, "y")
    values = as_floats(table, "y")
    shape = _shape_of(values, list(map(str, getattr(table, "columns", ()))))
    values = values.reshape(len(values), -1) if values.ndim and values.size else np.empty((0, 1))
    if not len(seen := values[np.isfinite(values)]):
        raise DataError("There are no observations. Check the data and the column.")
    least, most, counts = seen.min(), seen.max(), bool((seen % 1 == 0).all())
    found: dict[tuple[bool, bool, float, bool, bool], list[str]] = {}
    for name in catalogue():
        model = load_declaration(locate(name), locate(name).read_bytes())
        observed = with_role(model, "observed")
        first = observed[0]
        if first.shape:
            fits = len(observed) == 1 and (len(first.shape), kind_of(first)) == shape
        else:
            fits = len(observed) == values.shape[1] and shape[1] is None
        needs_more = with_role(model, "covariate") or with_role(model, "constant")
        if not fits or needs_more or first.low.free_symbols or first.high.free_symbols:
            continue
        # Lags cost a row, and atoms suit only data that lie on them.
        if with_role(model, "lag") or not all(float(atom) in seen for atom in first.atoms_at):
            continue
        low, high = float(first.low), float(first.high)
        holds = low <= least and most <= high and (counts or not first.discrete)
        # An interval other than the unit one, such as a circle's, suits only data that fill it.
        filled = np.isinf(high - low) or (low, high) == (0, 1) or most - least > 0.9 * (high - low)
        if holds and filled:
            is_interval = not first.discrete and high < np.inf
            kind = not first.shape, first.discrete, low, is_interval, bool(first.atoms_at)
            found.setdefault(kind, []).append(name)
    if not found:
        raise DataError("No density in the catalogue suits these data. Name the models to compare.")
    return found[max(found)]


def _shape_of(values: np.ndarray, columns: list[str]) -> tuple[int, str | None]:
    """The axes of one row, and the kind of observation that it looks like."""
    if values.ndim == 3 or named_triangle(columns)[0]:
        return 2, "covariance"
    if values.ndim < 2 or values.shape[1] < 2:
        return 0, None
    ordered = np.sort(values, axis=1)
    is_ranking = (np.isnan(ordered) | (ordered == np.arange(1, values.shape[1] + 1))).all()
    return 1, "ranking" if is_ranking else None
