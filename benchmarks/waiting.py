"""The wait for a model that has never been compiled, in a process that has fitted another."""

import json
import statistics
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import sympy as sp

import gascompile
from benchmarks.fitting import arch_fit
from benchmarks.measuring import Figure, against, clock, duration, python, race, returns

_POSITIVE = "exp(f)", "log(1 + exp(f))", "0.01 + exp(f)", "exp(f/2)", "50/(1 + exp(-f))"
_LINKS = {
    "student_t": [{"h": link} for link in _POSITIVE],
    "hansen_skew_t": [{"h": link} for link in _POSITIVE[1:]],
    "negative_binomial": [{"m": link} for link in _POSITIVE[1:]],
    "bivariate_t": [
        {"h1": link.replace("f", "v1"), "h2": link.replace("f", "v2"), "rho": "tanh(c)"}
        for link in _POSITIVE[1:]
    ],
}
_STATES = 40


def run() -> Iterator[Figure]:
    for name in (*_LINKS, "regression"):
        with tempfile.TemporaryDirectory() as folder:
            ours, arch = json.loads(python("-m", __name__, name, cache=Path(folder))[2])
        median, spread = statistics.median(ours), f"{duration(min(ours))} to {duration(max(ours))}"
        if name == "regression":
            work = f"A regression with {_STATES} moving coefficients, to its first gradient"
            yield Figure(work, median, "s", f"{median / arch:.0f} arch fits")
        else:
            detail = f"{against(median, arch)}; {len(ours)} links, {spread}"
            yield Figure(f"A new link for `{name}`", median / arch, "arch fits", detail)


def _data(name: str) -> pd.Series | pd.DataFrame:
    y, model = returns(), gascompile.compile(name)
    if name == "negative_binomial":
        return model.simulate([0.05, 0.08, 0.97, 0.3], len(y), rng=0)["y"]
    if name == "bivariate_t":
        from arch.data import nasdaq

        other = 100 * np.log(nasdaq.load()["Adj Close"]).diff().dropna()
        return pd.concat([y, other], axis=1, keys=model.observations)
    return y


def _use(name: str, y: pd.Series | pd.DataFrame, **changes: object) -> None:
    result = gascompile.compile(name, **changes).fit(y)
    str(result.summary())
    result.forecast(10, rng=0)


def _first_gradient() -> None:
    y, mu = gascompile.observed("y"), gascompile.parameter("mu")
    h = gascompile.parameter("h", low=0)
    terms = (gascompile.state(f"b{i}") * gascompile.covariate(f"x{i}") for i in range(_STATES))
    logpdf = -sp.log(2 * sp.pi * h) / 2 - (y - mu) ** 2 / (2 * h)
    model = gascompile.compile(gascompile.Model(logpdf, links={mu: sp.Add(*terms)}))
    values = {"omega": 0.01, "alpha": 0.05, "beta": 0.95, "h": 1.0}
    params = {name: values[name.split("_")[0]] for name in model.parameters}
    data = np.random.default_rng(0).normal(size=(2500, _STATES + 1))
    assert np.isfinite(model.gradient(data[:, 0], params, x=data[:, 1:])).all()


def _measure(name: str) -> tuple[list[float], float]:
    """The seconds of each new model, and the median of arch's best fits between them."""
    if name == "regression":
        _use("student_t", returns())
        works = [_first_gradient]
    else:
        _use(name, y := _data(name))
        works = [partial(_use, name, y, links=links) for links in _LINKS[name]]
    peer = partial(arch_fit, returns())
    times = [(clock(work), race(peer, rounds=3)[0]) for work in works]
    return [ours for ours, _ in times], statistics.median(theirs for _, theirs in times)


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1])))
