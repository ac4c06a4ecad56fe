"""One log-likelihood through `model.loglik`, checks of the input included."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from arch import arch_model

import gascompile
from benchmarks import handwritten
from benchmarks.measuring import MODELS, T_GAS, Figure, against, race, returns


def run() -> Iterator[Figure]:
    y = returns().to_numpy(copy=True)
    yield from _beside_arch(y)
    yield from _beside_handwritten(y)
    yield from _with_a_constant_by_quadrature(y[:5000])
    yield from _with_a_table()


def _beside_arch(y: np.ndarray) -> Iterator[Figure]:
    peer = arch_model(y, dist="t")
    fitted = peer.fit(disp="off")
    start, bounds = peer.volatility.backcast(y), peer.volatility.variance_bounds(y)
    # What arch's optimiser calls, with none of its checks.
    objective = partial(
        peer._loglikelihood, fitted.params.to_numpy(), np.empty(len(y)), start, bounds
    )
    ours, theirs, bare = race(
        partial(gascompile.compile("student_t").loglik, y, T_GAS),
        objective,
        partial(handwritten.bare_recursion, y, *T_GAS.values()),
    )
    yield Figure("A log-likelihood", theirs / ours, "× arch's speed", against(ours, theirs))
    yield Figure("The same", ours / bare, "× the bare recursion's time", against(ours, bare))


def _beside_handwritten(y: np.ndarray) -> Iterator[Figure]:
    counting = gascompile.compile("negative_binomial")
    of_counts = [0.05, 0.08, 0.97, 0.3]
    counts = counting.simulate(of_counts, len(y), rng=0)["y"].to_numpy(copy=True)
    log_link = gascompile.compile("student_t", links={"h": "exp(f)"})
    two_states = gascompile.compile(MODELS / "location_scale.py")
    cases = {
        "log-link t": (log_link, handwritten.log_t, y, [0.0, 0.1, 0.98, 0.05, 7.0]),
        "GED": (gascompile.compile("ged"), handwritten.ged, y, [-0.01, 0.06, 0.98, 0.05, 1.3]),
        "negative binomial": (counting, handwritten.negative_binomial, counts, of_counts),
        "two states": (two_states, handwritten.location_scale, y, [0, 0.01, 0.5, 0, 0.1, 0.98, 7]),
    }
    for name, (model, loop, data, values) in cases.items():
        params = dict(zip(model.parameters, map(float, values), strict=True))
        rivals = partial(model.loglik, data, params), partial(loop, data, *params.values())
        np.testing.assert_allclose(rivals[0](), rivals[1](), rtol=1e-10)
        ours, theirs = race(*rivals)
        unit = "× a hand-written loop's speed"
        yield Figure(f"A log-likelihood, {name}", theirs / ours, unit, against(ours, theirs))


def _with_a_constant_by_quadrature(y: np.ndarray) -> Iterator[Figure]:
    """The skew normal's information needs one; with the unit scaling it needs no information."""
    models = gascompile.compile("skew_normal"), gascompile.compile("skew_normal", scaling="unit")
    ours, plain = race(*(partial(m.loglik, y, m.fit(y).params.to_dict()) for m in models))
    work, unit = "A log-likelihood with a once-per-call constant", "× the time without it"
    yield Figure(work, ours / plain, unit, against(ours, plain))


def _with_a_table() -> Iterator[Figure]:
    """The Skellam's information is a sum that moves with the state."""
    models = gascompile.compile("skellam"), gascompile.compile("skellam", scaling="unit")
    params = {"omega": 0.02, "alpha": 0.1, "beta": 0.97, "b": 1.5}
    y = models[0].simulate(params, 5000, rng=0)["y"]
    ours, plain = race(*(partial(m.loglik, y, params) for m in models))
    work, unit = "A log-likelihood with tabulated information", "× the time without it"
    yield Figure(work, ours / plain, unit, against(ours, plain))
