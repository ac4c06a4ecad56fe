"""Artemova, Blasques, van Brummelen and Koopman (2022): its curves, and its Tables 1 and 3 with
their Figures 3 and 8 on the user's data."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd

from gascompile.api.model import CompiledModel, compile
from gascompile.display.maps import filtered_paths, lines
from gascompile.language.symbols import covariate, score
from gascompile.results.result import Result
from gascompile.studies.running import Run

OPTIONS = ("--table", "DATA")

_T, _SKEW_T, _NORMAL = "student_t_scale", "fernandez_steel_skew_t", ("ged", {"nu": 2.0})
# For each curve: the density, and its parameters if sigma is not 1.
_Curves = dict[str, tuple[str, dict[str, float]]]
_SHAPES: _Curves = {
    "Student t, nu = 5": (_T, {"nu": 5.0}),
    "GED, nu = 2 (normal)": _NORMAL,
    "GED, nu = 1.3": ("ged", {"nu": 1.3}),
    "EGB2, shapes 0.5": ("egb2", {"xi": 0.5, "varsigma": 0.5}),
}
_FIGURE_2: _Curves = {
    "Gaussian": _NORMAL,
    "Student t": (_T, {"nu": 8.0, "sigma": (6 / 8) ** 0.5}),
    "EGB2": ("egb2", {"xi": 0.7689, "varsigma": 0.7689}),
}
_FIGURE_4: _Curves = {
    "Gaussian": ("ged", {"nu": 2.0, "sigma": 1.4**0.5}),
    "Student t": (_T, {"nu": 7.0}),
    "EGB2": ("egb2", {"xi": 1.874, "varsigma": 1.874, "sigma": 1.4**0.5}),
}
_FIGURE_5: _Curves = {f"gamma = {g:g}": (_SKEW_T, {"nu": 6.0, "g": g}) for g in (0.6, 0.8, 1.0)}
_LOCATION = {
    "Gaussian": ("normal", "h", None),
    "Student t": (_T, "nu * sigma**2 / (nu + 1)", None),
    "EGB2": ("egb2", "sigma**2", None),
    "symmetric EGB2": ("egb2", "sigma**2", {"varsigma": "xi"}),
}
_VOLATILITY = {
    "Gaussian": ("normal", {"h": "exp(f)"}),
    "Student t": (_T, {"sigma": "exp(f / 2)"}),
}
_PRINTED = {
    "1": {"Gaussian": -422.2, "Student t": -370.6, "EGB2": -376.8, "symmetric EGB2": -378.8},
    "3": {"Gaussian": -4770.5, "Student t": -4611.5},
}
_PRINTED_ESTIMATES = {"Gaussian": {"alpha": 0.074}, "Student t": {"alpha": 0.073, "nu": 4.354}}
_Y = np.linspace(-6, 6, 241)


def run(run: Run) -> None:
    _score_curves(run)
    impacts = pd.DataFrame(
        {
            label: _volatility(label).news_impact(
                0.0, {"omega": 0.0, "beta": 1.0, "mu": 0.0, **params}, _Y
            )["f"]
            for label, params in _PRINTED_ESTIMATES.items()
        }
    )
    run.table("news_impact", impacts)
    run.figure(
        "news_impact", lines({"Figure 7: alpha s at Table 3's estimates": impacts}, zero=True)
    )
    run.headlines["The change in the log variance after a return of y"] = impacts.iloc[120::20]
    if (data := run.settings.data) is not None:
        if run.settings.table != "3":
            _locations(run, data.loc[data.first_valid_index() :])
        if run.settings.table != "1":
            _volatilities(run, data)


def _scores(curves: _Curves, of_location: bool) -> pd.DataFrame:
    """The unscaled score of the location at 0, or of the log of sigma."""
    links, columns = {"mu": "f"} if of_location else {"sigma": "exp(f)"}, {}
    for label, (name, given) in curves.items():
        params = {"omega": 0.0, "alpha": 0.1, "beta": 1.0, "mu": 0.0, "sigma": 1.0} | given
        f = params.pop("mu") if of_location else np.log(params.pop("sigma"))
        model = compile(name, links=links, scaling="unit")
        columns[label] = model.news_impact(f, params, _Y)["score"]
    return pd.DataFrame(columns)


def _score_curves(run: Run) -> None:
    shapes = {"location": _scores(_SHAPES, True), "log scale": _scores(_SHAPES, False)}
    for role, table in shapes.items():
        run.table(f"scores_{role.replace(' ', '_')}", table)
    clipped = {f"score of the {role}": table.where(table < 12) for role, table in shapes.items()}
    run.figure("scores", lines(clipped, zero=True))
    nus = np.array([1, 3, 8])
    t_scores = _scores({f"nu = {nu}": (_T, {"nu": nu}) for nu in nus}, True) * nus / (nus + 1)
    t_scores["Gaussian"] = shapes["location"]["GED, nu = 2 (normal)"]
    # The survey's state is the log of the squared scale, so its score is half that of log sigma.
    for number, title, table, reach in (
        (1, "scaled score of a Student t location", t_scores, 2.5),
        (2, "score of the location, at variance 1", _scores(_FIGURE_2, True), 3),
        (4, "score of the log squared scale, at variance 7/5", _scores(_FIGURE_4, False) / 2, 6),
        (5, "score of the log squared scale of a skew t, nu = 6", _scores(_FIGURE_5, False) / 2, 6),
    ):
        run.table(f"figure{number}", table)
        shown = {f"Figure {number}: {title}": table.where(table.abs() < reach)}
        run.figure(f"figure{number}", lines(shown, zero=True))


@cache
def _location(name: str, scaling: str) -> CompiledModel:
    """The survey starts the filter at the first observation, which updates it but does not count.

    So that row is left missing, and the covariate `first` adds its score at y = f. A symmetric
    density has 0 there, and needs no covariate.
    """
    model = compile(name, links={"mu": "f"}, scaling=scaling)
    ((mu, f),), scaled = model.declaration.links.items(), model.derivation.scaled_score[0]
    (y,) = (symbol for symbol in scaled.free_symbols if symbol.name == "y")
    at_the_start = scaled.xreplace({y: f, mu: f})
    if at_the_start == 0:
        return model
    return compile(model.declaration, driver=score(f) + covariate("first") * at_the_start)


def _locations(run: Run, data: pd.Series) -> None:
    """Table 1 and Figure 3."""
    is_first, results, responses = np.arange(len(data)) == 0, {}, {}
    errors = _Y * 2 * data.std() / 3
    for label, (name, scaling, fixed) in _LOCATION.items():
        model = _location(name, scaling)
        x, later = (is_first.astype(float), 0.0) if model.covariates else (None, None)
        result = model.fit(data.mask(is_first), fixed, x=x, initial=float(data.iloc[0]))
        results[label] = run.noted(f"Table 1, {label}", result)
        newton = {**result.params, "omega": 0.0, "beta": 1.0}
        responses[label] = model.news_impact(0.0, newton, errors, later)["f"]
    _table(run, "1", "location", results)
    paths = pd.DataFrame({label: result.filtered["f"] for label, result in results.items()})
    curves = pd.DataFrame(responses).rename_axis("y - f")
    run.table("table1_filtered", paths.rename_axis("time"))
    run.table("table1_responses", curves)
    figure = filtered_paths(
        "Figure 3: the filtered location",
        data.rename("data"),
        paths.drop(columns="symmetric EGB2"),
        {"the response, alpha s": curves},
    )
    run.figure("table1_filtered", figure)


def _volatility(label: str) -> CompiledModel:
    name, links = _VOLATILITY[label]
    return compile(name, links=links, scaling="inverse")


def _volatilities(run: Run, data: pd.Series) -> None:
    """Table 3 and Figure 8."""
    results = {n: run.noted(f"Table 3, {n}", _volatility(n).fit(data)) for n in _VOLATILITY}
    _table(run, "3", "volatility", results)
    paths = pd.DataFrame({label: _deviation(result) for label, result in results.items()})
    run.table("table3_filtered", paths.rename_axis("time"))
    figure = filtered_paths("Figure 8: the filtered volatility", data.abs().rename("abs(y)"), paths)
    run.figure("table3_filtered", figure)


def _deviation(result: Result) -> pd.Series:
    """The conditional standard deviation, or the scale of a t that has none."""
    nu = result.params.get("nu", np.inf)
    return np.exp(result.filtered["f"] / 2) / np.sqrt(1 - 2 / nu if nu > 2 else 1)


def _table(run: Run, number: str, kind: str, results: dict[str, Result]) -> None:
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
            "AIC per row": result.aic / result.nobs,
            "BIC per row": result.bic / result.nobs,
        }
        columns[label]["log-likelihood printed for the survey's data"] = _PRINTED[number][label]
    table = pd.DataFrame(columns).rename_axis("estimate")
    last = [name for name in table.index if name.startswith(("log-l", "AIC", "BIC"))]
    run.table(
        f"table{number}", table.loc[[*table.index.drop(last), *last]], f"Table {number} ({kind})"
    )
