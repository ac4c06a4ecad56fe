"""Whether an update brings the model closer to a true density.

The measures are those of Blasques, Koopman and Lucas (2014) and of Blasques, Lucas and van Vlodrop
(2020). Arguments are numbers or arrays, which broadcast.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gascompile.errors import DataError
from gascompile.runtime import arguments
from gascompile.runtime.filtering import long_run, simulate_paths
from gascompile.runtime.kernels import Kernels
from gascompile.runtime.pointwise import SHARES, WEIGHTS, Conditional, at_one_point
from gascompile.runtime.sample import as_floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (
    "realised_kl",
    "expected_kl",
    "local_improvement",
    "improvement_probability",
    "score_equivalence",
    "step_bound",
)
_JOINT_DRAWS = 2000
_CELLS = 2000


def likelihood_gain(law: Conditional, y: np.ndarray) -> np.ndarray:
    """log p(y | f') - log p(y | f) on each row."""
    return law.after(y).logpdf(y) - law.logpdf(y)


@dataclass(frozen=True)
class Slice:
    """A model along one of its states, with the others held."""

    centre: Conditional
    place: int

    @classmethod
    def of(
        cls,
        kernels: Kernels,
        params: Any,
        density_only: bool = False,
        state: str | None = None,
        at: Any = None,
        x: Any = None,
    ) -> Slice:
        facts = kernels.facts
        arguments.known_names([] if state is None else [state], facts.states, "state")
        values = arguments.parameter_array(facts, params, density_only)
        means = np.zeros(len(facts.covariates) + len(facts.observations))
        starts = [
            long_run(kernels, values, means)[0]
            if at is None
            else arguments.state_array(facts, at, "at")
        ]
        if at is None and len(facts.states) == 1:
            starts += [np.array([value]) for value in (1.0, 0.5, 0.0, 5.0)]
        for start in (start for start in starts if np.isfinite(start).all()):
            try:
                return cls(
                    at_one_point(kernels, values, start, x),
                    facts.states.index(state or facts.states[0]),
                )
            except DataError:
                if start is starts[-1]:
                    raise
        raise DataError("The states have no long-run values to be held at. Give them with at=.")

    @property
    def value(self) -> float:
        return float(self.centre.carried[0, self.place])

    def at(self, f: np.ndarray) -> Conditional:
        law = self.centre.repeated(f.size)
        law.carried[:, self.place] = f.ravel()
        return law

    def nodes(self, f: float, fine: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Values of y and their weights, for means under the law at f. `fine` suits an
        indicator."""
        law, facts = self.at(np.array([f])), self.centre.kernels.facts
        if not np.isfinite(law.moving()).all():
            raise arguments.outside_domain(facts, law.params, f"at the state {f:g}")
        if len(facts.observations) > 1:
            rng = np.random.default_rng(0)
            drawn = simulate_paths(
                law.kernels, law.params, law.carried[0], law.x.copy(), _JOINT_DRAWS, rng
            )
            return drawn.y[:, 0], np.full(_JOINT_DRAWS, 1 / _JOINT_DRAWS)
        if facts.supports[0].discrete:
            y = np.arange(law.quantile(1e-12)[0, 0], law.quantile(1 - 1e-12)[0, 0] + 1)[:, None]
            return y, np.exp(self.at(np.full(len(y), f)).logpdf(y))
        shares = (np.arange(_CELLS) + 0.5) / _CELLS if fine else SHARES[SHARES > 1e-16]
        weights = np.full(_CELLS, 1 / _CELLS) if fine else WEIGHTS[SHARES > 1e-16]
        rows = self.at(np.full(len(shares), f))
        y = rows.quantile(shares[:, None])
        inside = np.isfinite(rows.logpdf(y))
        return y[inside], weights[inside]


@dataclass(frozen=True)
class Equivalence:
    """`failures` has a row for each stretch of y, at each f, where the update opposes the score."""

    equivalent: bool
    failures: pd.DataFrame

    def __bool__(self) -> bool:
        return self.equivalent

    def __repr__(self) -> str:
        if self.equivalent:
            return "Score-equivalent: the update follows the score at every state tried."
        table = self.failures.to_string(index=False, max_rows=10)
        return f"Not score-equivalent: the update opposes the score here.\n{table}"


class Optimality:
    """Made by `model.optimality`. `f` is the model's state and `true_f` that of the truth."""

    def __init__(self, model: Slice, truth: Slice) -> None:
        self._model, self._truth = model, truth
        self._width = len(model.centre.kernels.facts.observations)
        kinds = [
            [s.discrete for s in part.centre.kernels.facts.supports] for part in (model, truth)
        ]
        if kinds[0] != kinds[1]:
            raise DataError(
                "The truth must have the same observations as the model, and as many counts."
            )

    def _points(self, y: Any, f: Any) -> tuple[np.ndarray, Conditional, tuple[int, ...]]:
        y, f = as_floats(y, "y"), as_floats(f, "f")
        y = y[..., None] if self._width == 1 else y
        try:
            shape = np.broadcast_shapes(y.shape[:-1], f.shape)
            rows = np.broadcast_to(y, (*shape, self._width)).reshape(-1, self._width)
        except ValueError:
            raise DataError(
                f"y and f have the shapes {y.shape} and {f.shape}, which do not match."
            ) from None
        return rows, self._model.at(np.broadcast_to(f, shape)), shape

    def _cross_entropy(self, law: Conditional, nodes: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        total, count = np.zeros(len(law.carried)), len(nodes[0])
        for start in range(0, len(total), step := 1 + 200_000 // count):
            carried = law.carried[start : start + step]
            rows = replace(law, carried=carried).repeated(count)
            total[start : start + step] = (
                -rows.logpdf(np.tile(nodes[0], (len(carried), 1))).reshape(-1, count) @ nodes[1]
            )
        return total

    def divergence(self, f: Any, true_f: float) -> Any:
        """The Kullback-Leibler divergence from the truth to the model at f."""
        f, true_f = as_floats(f, "f"), arguments.number(true_f, "true_f")
        nodes = self._truth.nodes(true_f)
        entropy = self._cross_entropy(self._truth.at(np.array([true_f])), nodes)
        return (self._cross_entropy(self._model.at(f), nodes) - entropy).reshape(f.shape)[()]

    def realised_kl(self, y: Any, f: Any, true_f: float) -> Any:
        """How the divergence changes when y moves the state on from f. Negative is good."""
        (rows, law, shape), nodes = (
            self._points(y, f),
            self._truth.nodes(arguments.number(true_f, "true_f")),
        )
        change = self._cross_entropy(law.after(rows), nodes) - self._cross_entropy(law, nodes)
        return change.reshape(shape)[()]

    def _over_y(self, measure: Any, f: Any, true_f: Any, fine: bool) -> Any:
        f, true_f = np.broadcast_arrays(as_floats(f, "f"), as_floats(true_f, "true_f"))
        found = np.full(f.shape, np.nan)
        for value in np.unique(true_f):
            y, weights = self._truth.nodes(arguments.number(value, "true_f"), fine)
            y = y[:, 0] if self._width == 1 else y
            found[true_f == value] = measure(y, f[true_f == value][:, None], value) @ weights
        return found[()]

    def expected_kl(self, f: Any, true_f: Any) -> Any:
        """The realised change, averaged over y from the truth."""
        return self._over_y(self.realised_kl, f, true_f, fine=False)

    def local_improvement(self, y: Any, f: Any) -> Any:
        """Whether the update makes y itself more likely."""
        rows, law, shape = self._points(y, f)
        return (likelihood_gain(law, rows) > 0).reshape(shape)[()]

    def improvement_probability(self, f: Any, true_f: Any) -> Any:
        """The probability of a local improvement, for y from the truth."""
        return self._over_y(
            lambda y, states, _: self.local_improvement(y, states), f, true_f, fine=True
        )

    def _parts(self, y: Any, f: Any) -> list[np.ndarray]:
        """The score, and the update's two parts: the surprise, and the pull that does not need
        y."""
        rows, law, shape = self._points(y, f)
        score, after, mean = (
            part[:, self._model.place].reshape(shape) for part in law.updates(rows)
        )
        return [score, after - mean, mean - law.carried[:, self._model.place].reshape(shape)]

    def follows_score(self, y: Any, f: Any) -> Any:
        """Whether f' - f has the sign of the score, up to rounding."""
        score, surprise, pull = self._parts(y, f)
        noise = 1e-12 * (np.abs(surprise) + np.abs(pull) + np.abs(f))
        return ~(np.sign(score) * (surprise + pull) < -noise)[()]

    def step_bound(self, y: Any, f: Any, delta_f: float = 0.0, delta_y: float = 0.0) -> Any:
        """Whether the step is sure to be optimal: locally (their Proposition 3), or for a truth
        within delta_f of f and delta_y of y (Propositions 4 and 5)."""
        score, surprise, pull = self._parts(y, f)
        slack = np.zeros_like(score)
        if delta_f or delta_y:
            y, f, steps = as_floats(y, "y"), as_floats(f, "f"), np.linspace(-1, 1, 9)
            near = np.array(
                [[self._parts(y + a * delta_y, f + b * delta_f)[0] for a in steps] for b in steps]
            )
            # The steepest slope in each direction, times the distance.
            slack = 4 * np.add(*(np.abs(np.diff(near, axis=a)).max(axis=(0, 1)) for a in (0, 1)))
        return (
            np.sign(score) * surprise * (np.abs(score) - slack)
            > (slack + np.abs(score)) * np.abs(pull)
        )[()]

    def _states(self, count: int) -> np.ndarray:
        """States around the held one, over about a standard deviation of one observation's news."""
        centre, place = self._model.value, self._model.place
        reach = 0.6 / np.sqrt(self._model.centre.information()[0, place, place])
        states = centre + (reach if 0 < reach < np.inf else 1.0) * np.linspace(-1, 1.5, count)
        return states[np.isfinite(self._model.at(states).moving()).all(axis=1)]

    def score_equivalence(self, f: Any = None) -> Equivalence:
        """Whether the update has the score's sign for almost every y, at each state in f."""
        rows = []
        for state in self._states(21) if f is None else as_floats(f, "f").ravel():
            y = np.unique(
                np.vstack([self._model.nodes(state, fine)[0] for fine in (True, False)]), axis=0
            )
            fails = ~self.follows_score(y[:, 0] if self._width == 1 else y, state)
            edges = np.flatnonzero(np.diff(fails, prepend=False, append=False)).reshape(-1, 2)
            rows += [(state, y[first, 0], y[last - 1, 0]) for first, last in edges]
        return Equivalence(not rows, pd.DataFrame(rows, columns=["f", "y_from", "y_to"]))

    def map(self, kind: str, y: Any = None, f: Any = None, true_f: Any = None) -> pd.DataFrame:
        """A measure on a grid: a row for each f, and a column for each y or each true_f."""
        arguments.known_names([kind], PICTURES, "measure")
        if self._width > 1:
            raise DataError(
                "A map needs a model of one observation. Call the measure at points instead."
            )
        f = self._states(61) if f is None else as_floats(f, "f").ravel()
        if kind in ("expected_kl", "improvement_probability"):
            across = pd.Index(
                f if true_f is None else as_floats(true_f, "true_f").ravel(), name="true f"
            )
            values = getattr(self, kind)(f[:, None], across.to_numpy())
            return pd.DataFrame(values, pd.Index(f, name="f"), across)
        if y is None:
            low, high = (self._model.centre.quantile(p)[0, 0] for p in (0.002, 0.998))
            y = np.linspace(low, high, 201)
            y = (
                np.unique(np.round(y))
                if self._model.centre.kernels.facts.supports[0].discrete
                else y
            )
        y = as_floats(y, "y").ravel()
        if kind == "realised_kl":
            values = self.realised_kl(
                y, f[:, None], self._model.value if true_f is None else true_f
            )
        else:
            values = getattr(self, kind.replace("score_equivalence", "follows_score"))(
                y, f[:, None]
            )
        return pd.DataFrame(values, pd.Index(f, name="f"), pd.Index(y, name="y"))

    def plot(
        self, kind: str = "realised_kl", y: Any = None, f: Any = None, true_f: Any = None
    ) -> Figure:
        """The picture of `map`: blue where the update does well, red where it does not."""
        from gascompile.display.maps import maps

        return maps(
            {kind.replace("_", " ").replace("kl", "KL variation"): self.map(kind, y, f, true_f)},
            signed=kind.endswith("kl"),
        )
