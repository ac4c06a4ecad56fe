"""Models with arrays, beside multigarch, multiarch and hand-written loops.

The stocks and the matches are read from ../shared where that is present, and are else simulated.
"""

import json
import statistics
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numba import njit

import gascompile
from benchmarks import handwritten
from benchmarks.measuring import MODELS, Figure, against, clock, duration, python, race, returns
from tests.handwritten import multivariate_t

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
_T = {"omega_v": 0.02, "alpha_v": 0.06, "beta_v": 0.98, "nu": 8.0}


def run() -> Iterator[Figure]:
    dow = _stocks("dji30ret", 3296, 30)
    yield from _beside_peers(dow)
    yield from _one_pass(dow)
    yield from _many_series()
    yield from _ratings()
    yield from _compiling()


def _of_t(correlation: np.ndarray) -> dict[str, object]:
    return _T | {"omega_Q": 0.01 * correlation, "alpha_Q": 0.004, "beta_Q": 0.99, "mu": 0.04}


def _stocks(name: str, rows: int, n: int) -> pd.DataFrame:
    if DATA.is_dir():
        return pd.read_csv(DATA / f"{name}.csv", index_col=0, parse_dates=True)
    return gascompile.compile("multivariate_t").simulate(_of_t(0.3 + 0.7 * np.eye(n)), rows, 0)["y"]


def _beside_peers(dow: pd.DataFrame) -> Iterator[Figure]:
    import multiarch
    import multigarch

    def by_multigarch(y: pd.DataFrame) -> float:
        return multigarch.DCC(n_jobs=1, mean="constant", method="full").fit(y.to_numpy()).loglik_

    def by_multiarch(y: pd.DataFrame) -> float:
        return multiarch.DCC(y, corr_dist="t").fit(se=None).loglik

    cases = [
        ("dcc", dow, by_multigarch),
        ("dcc", _stocks("sp100_returns", 1439, 100), by_multigarch),
        ("dcc_t", dow, by_multiarch),
        ("multivariate_t", dow, by_multiarch),
    ]
    for name, y, peer in cases:
        model = gascompile.compile(name)
        gain = model.fit(y).loglikelihood - peer(y)
        ours, theirs = race(lambda m=model, y=y: m.fit(y).loglikelihood, partial(peer, y), rounds=2)
        unit = f"× {peer.__name__.removeprefix('by_')}'s speed"
        detail = f"{against(ours, theirs)}; log-likelihood {gain:+.1f}"
        yield Figure(f"`{name}` on {y.shape[1]} stocks", theirs / ours, unit, detail)


def _one_pass(dow: pd.DataFrame) -> Iterator[Figure]:
    model, loop = (
        gascompile.compile("multivariate_t"),
        njit(error_model="numpy")(multivariate_t.loglik),
    )
    for n in (5, 30):
        y = np.ascontiguousarray(dow.iloc[:, :n])
        params = _of_t(np.corrcoef(y.T))
        params |= {
            name: np.full(n, params[name]) for name in ("omega_v", "alpha_v", "beta_v", "mu")
        }
        value, by_hand = partial(model.loglik, y, params), partial(loop, y, **params)
        np.testing.assert_allclose(value(), by_hand(), rtol=1e-10)
        ours, theirs, gradient = race(value, by_hand, partial(model.gradient, y, params))
        work = f"The log-likelihood of `multivariate_t` on {n}"
        yield Figure(work, theirs / ours, "× plain loops' speed", against(ours, theirs))
        yield Figure("Its gradient", gradient / ours, "× the value's time", duration(gradient))


def _equicorrelated(n: int) -> float:
    """The seconds of a warm fit."""
    model = gascompile.compile(MODELS / "equicorrelation.py")
    truth = _T | {
        "omega_v": np.linspace(0, 0.04, n),
        "omega_g": -0.02,
        "alpha_g": 0.1,
        "beta_g": 0.97,
    }
    y = model.simulate(truth, 2500, 0)["y"].to_numpy()
    assert model.fit(y).converged
    return min(clock(partial(model.fit, y)) for _ in range(3))


def _many_series() -> Iterator[Figure]:
    (_, _, few), (_, megabytes, many) = (python("-m", __name__, "series", n) for n in (30, 500))
    detail = f"{against(float(many), float(few))}; the process peaks at {megabytes:.0f} MB"
    work = "`equicorrelation.py` on 500 series of 2,500 rows"
    yield Figure(work, float(many) / float(few), "× the time of 30", detail)


def _matches(players: int, rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    first = rng.integers(players, size=rows)
    second = (first + rng.integers(1, players, rows)) % players
    table = pd.DataFrame({"player1": first, "player2": second}).map("p{}".format)
    return table.assign(player1_won=rng.integers(2, size=rows))


def _per_match(matches: pd.DataFrame) -> np.ndarray:
    """In nanoseconds, ours and the loop's: from the names, and then the pass that a search
    repeats."""
    model, won = gascompile.compile("bradley_terry"), matches["player1_won"].to_numpy(float)

    def numbered() -> tuple[np.ndarray, np.ndarray, int]:
        codes, names = pd.factorize(pd.concat([matches["player1"], matches["player2"]]))
        return codes[: len(won)], codes[len(won) :], len(names)

    likelihood, flat = model._inputs.likelihood(model._inputs.filter(won, matches), [0.16], None)
    rivals = (
        partial(model.loglik, won, [0.16], matches),
        lambda: handwritten.elo(won, *numbered(), 0.16),
        lambda: likelihood.terms(flat).sum(),
        partial(handwritten.elo, won, *numbered(), 0.16),
    )
    np.testing.assert_allclose([rival() for rival in rivals], rivals[0](), rtol=1e-10)
    return 1e9 * np.array(race(*rivals, rounds=7)) / len(won)


def _ratings() -> Iterator[Figure]:
    few = _per_match(pd.read_csv(DATA / "tennis.csv") if DATA.is_dir() else _matches(774, 26_441))
    many, unit = _per_match(_matches(77_400, 400_000)), "× a hand-written loop's time"
    for work, (ours, theirs) in {
        "from the names": few[:2],
        "one pass of a search": few[2:],
    }.items():
        yield Figure(
            f"Tennis ratings, {work}",
            ours / theirs,
            unit,
            f"{ours:.0f} ns a row against {theirs:.0f}",
        )
    detail = f"{many[2]:.0f} ns; the loop takes {many[3]:.0f}"
    yield Figure(
        "That pass with 100 times the players", many[2] / few[2], "× the time a row", detail
    )


def _first_fit(name: str, n: int) -> float:
    """The seconds of a first fit beyond those of a second, once another model has been fitted."""
    y = returns() if name == "hansen_skew_t" else _stocks("dji30ret", 3296, 30).iloc[-1500:, :n]
    gascompile.compile("student_t").fit(returns())
    first, second = (clock(lambda: gascompile.compile(name).fit(y)) for _ in range(2))
    return first - second


def _compiling() -> Iterator[Figure]:
    def seconds(name: str, n: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            return float(python("-m", __name__, name, n, cache=Path(folder))[2])

    cases = [("hansen_skew_t", 1), ("multivariate_t", 5), ("multivariate_t", 30), ("dcc_t", 30)]
    rounds = [[seconds(*case) for case in cases] for _ in range(2)]
    scalar, *others = map(statistics.median, zip(*rounds, strict=True))
    for (name, n), ours in zip(cases[1:], others, strict=True):
        work = f"Deriving and compiling `{name}` for {n} series"
        yield Figure(work, ours / scalar, "× `hansen_skew_t`'s time", against(ours, scalar))


if __name__ == "__main__":
    what, size = sys.argv[1], int(sys.argv[2])
    print(json.dumps(_equicorrelated(size) if what == "series" else _first_fit(what, size)))
