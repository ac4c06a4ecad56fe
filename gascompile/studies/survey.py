"""Artemova, Blasques, van Brummelen and Koopman (2022): score plots, news impact, Tables 1 and
3."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gascompile.api.compiling import compile
from gascompile.api.model import CompiledModel
from gascompile.display.maps import lines
from gascompile.studies.running import Run

OPTIONS = ("--table", "DATA")

_SHAPES: dict[str, tuple[str, dict[str, float]]] = {
    "Student t, nu = 5": ("student_t_scale", {"nu": 5.0}),
    "GED, nu = 2 (normal)": ("ged", {"nu": 2.0}),
    "GED, nu = 1.3": ("ged", {"nu": 1.3}),
    "EGB2, shapes 0.5": ("egb2", {"xi": 0.5, "varsigma": 0.5}),
}
_LOCATION = {
    "Gaussian": ("normal", "h", None),
    "Student t": ("student_t_scale", "nu * sigma**2 / (nu + 1)", None),
    "EGB2": ("egb2", "sigma**2", None),
    "symmetric EGB2": ("egb2", "sigma**2", {"varsigma": "xi"}),
}
_VOLATILITY = {
    "Gaussian": ("normal", {"h": "exp(f)"}),
    "Student t": ("student_t_scale", {"sigma": "exp(f / 2)"}),
}
_PRINTED = {
    "1": {"Gaussian": -422.2, "Student t": -370.6, "EGB2": -376.7, "symmetric EGB2": -378.8},
    "3": {"Gaussian": -4770.5, "Student t": -4611.5},
}


def run(run: Run) -> None:
    y, curves = np.linspace(-6, 6, 241), {}
    for role, links, others in (
        ("location", {"mu": "f"}, {"sigma": 1.0}),
        ("log scale", {"sigma": "exp(f)"}, {"mu": 0.0}),
    ):
        scores = {}
        for label, (name, shapes) in _SHAPES.items():
            params = {"omega": 0.0, "alpha": 0.1, "beta": 1.0, **shapes, **others}
            scores[label] = compile(name, links=links, scaling="unit").news_impact(0.0, params, y)[
                "score"
            ]
        curves[f"score of the {role}"] = pd.DataFrame(scores)
        run.table(f"scores_{role.replace(' ', '_')}", pd.DataFrame(scores))
    run.figure(
        "scores", lines({name: table.clip(-8, 12) for name, table in curves.items()}, zero=True)
    )
    # The survey's own estimates for electricity prices (its Table 3).
    printed = {"Gaussian": {"alpha": 0.074}, "Student t": {"alpha": 0.073, "nu": 4.354}}
    impacts = {
        label: _volatility(label).news_impact(
            0.0, {"omega": 0.0, "beta": 1.0, "mu": 0.0, **params}, y
        )["f"]
        for label, params in printed.items()
    }
    run.table("news_impact", pd.DataFrame(impacts))
    run.figure(
        "news_impact",
        lines({"alpha s, at the survey's estimates": pd.DataFrame(impacts)}, zero=True),
    )
    run.headlines["The change in the log variance after a return of y"] = pd.DataFrame(
        impacts
    ).iloc[120::20]
    if (data := run.settings.data) is not None:
        if run.settings.table != "3":
            _table(
                run,
                "1",
                "location",
                {label: _fit_location(data, *how) for label, how in _LOCATION.items()},
            )
        if run.settings.table != "1":
            _table(
                run,
                "3",
                "volatility",
                {label: _volatility(label).fit(data) for label in _VOLATILITY},
            )


def _volatility(label: str) -> CompiledModel:
    name, links = _VOLATILITY[label]
    return compile(name, links=links, scaling="2")


def _fit_location(data: pd.Series, name: str, scaling: str, fixed: Any) -> Any:
    """As in the survey, the filter starts at the first observation, which does not count."""
    data = data.loc[data.first_valid_index() :]
    model = compile(name, links={"mu": "f"}, scaling=scaling)
    return model.fit(data.mask(np.arange(len(data)) == 0), fixed, initial=float(data.iloc[0]))


def _table(run: Run, number: str, kind: str, results: dict[str, Any]) -> None:
    columns = {}
    for label, result in results.items():
        errors = np.sqrt(np.diag(result.cov("hessian")))
        column: dict[str, float] = {}
        for (name, value), error in zip(result.params.items(), errors, strict=True):
            if name in ("h", "sigma"):
                name, value, error = (
                    "sigma2",
                    *((value, error) if name == "h" else (value**2, 2 * value * error)),
                )
            column |= {name: value, f"{name} (std err)": error}
        columns[label] = column | {
            "log-likelihood": result.loglikelihood,
            "AIC": result.aic,
            "BIC": result.bic,
        }
        columns[label]["log-likelihood printed for the survey's data"] = _PRINTED[number][label]
    table = pd.DataFrame(columns).rename_axis("estimate")
    last = [name for name in table.index if name.startswith(("log-l", "AIC", "BIC"))]
    run.table(
        f"table{number}", table.loc[[*table.index.drop(last), *last]], f"Table {number} ({kind})"
    )
    paths = {label: result.filtered["f"] for label, result in results.items()}
    run.figure(
        f"table{number}_filtered", lines({f"the filtered {kind} state": pd.DataFrame(paths)})
    )
