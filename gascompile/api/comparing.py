"""Several models fitted to one series, and ranked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gascompile.api.model import compile
from gascompile.data.labels import as_floats, as_table
from gascompile.errors import DataError, GascompileError
from gascompile.inference.notes import estimation_notes
from gascompile.language.catalogue import catalogue, locate
from gascompile.notes import warn
from gascompile.parallel.tasks import run_tasks

_COLUMNS = "loglikelihood aic bic parameters nobs converged error notes discrete"


def compare(
    y: Any, models: Any = None, x: Any = None, initial: Any = None, **changes: Any
) -> pd.DataFrame:
    """Fit several models to one series, and rank them.

    Parameters
    ----------
    y, x, initial
        As for `CompiledModel.fit`. `x` goes only to the models that have covariates.
    models : list or dict, optional
        Whatever `compile` takes; a dict's keys name the rows. By default they are the catalogue's
        densities whose support suits the data most closely.
    **changes
        Keywords of `compile`, which apply to each model.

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
            "probabilities of counts with densities."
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


def _row(model: Any, changes: dict[str, Any], y: Any, x: Any, initial: Any) -> list[Any]:
    try:
        compiled = compile(model, **changes)
        result = compiled.fit(y, x=x if compiled.covariates else None, initial=initial)
    except GascompileError as error:
        return [np.nan, np.nan, np.nan, None, None, False, str(error), "", None]
    figures = [result.loglikelihood, result.aic, result.bic, result._fit.setup.free, result.nobs]
    notes = " ".join(estimation_notes(result._fit))
    return [*figures, result.converged, "", notes, result._facts.discrete[0]]


def suited(y: Any) -> list[str]:
    """The catalogue's densities with the narrowest kind of support that holds the data."""
    from gascompile.language.declaration import with_role
    from gascompile.language.loading import load_declaration

    values = as_floats(as_table(y, "y"), "y")
    values = values.reshape(len(values), -1) if values.ndim and values.size else np.empty((0, 1))
    if not len(values := values[np.isfinite(values).all(axis=1)]):
        raise DataError("There are no observations. Check the data and the column.")
    least, most, counts = values.min(), values.max(), bool((values % 1 == 0).all())
    found: dict[tuple[bool, float, bool], list[str]] = {}
    for name in catalogue():
        model = load_declaration(locate(name), locate(name).read_bytes())
        observed = with_role(model, "observed")
        first = observed[0]
        if (
            len(observed) != values.shape[1]
            or with_role(model, "covariate")
            or not first.high.is_number
        ):
            continue
        low, high = float(first.low), float(first.high)
        holds = low <= least and most <= high and (counts or not first.discrete)
        # An interval other than the unit one, such as a circle's, suits only data that fill it.
        filled = np.isinf(high - low) or (low, high) == (0, 1) or most - least > 0.9 * (high - low)
        if holds and filled:
            found.setdefault(
                (first.discrete, low, not first.discrete and high < np.inf), []
            ).append(name)
    if not found:
        raise DataError("No density in the catalogue suits these data. Name the models to compare.")
    return found[max(found)]
