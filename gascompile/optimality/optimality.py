"""Whether an update brings the model closer to a true density.

The measures are those of Blasques, Koopman and Lucas (2014) and of Blasques, Lucas and van Vlodrop
(2020). Arguments are numbers or arrays, which broadcast.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gascompile.data import arguments
from gascompile.data.labels import as_floats, labelled
from gascompile.errors import DataError
from gascompile.evaluation.conditional import Conditional
from gascompile.optimality.local_sets import LocalRule, score_variation
from gascompile.optimality.slices import Slice, weighted_sum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (
    "realised_kl",
    "expected_kl",
    "local_improvement",
    "improvement_probability",
    "score_equivalence",
    "step_bound",
    "expected_step_bound",
)
_OVER_TRUE_F = ("expected_kl", "improvement_probability", "expected_step_bound")
# Takes values of y, the model's states and the true state.
_Measure = Callable[..., np.ndarray]
_SETS = {
    "realised_kl": ("delta_y",),
    **dict.fromkeys(("expected_kl", "step_bound", "expected_step_bound"), ("delta_f", "delta_y")),
}


def likelihood_gain(law: Conditional, y: np.ndarray) -> np.ndarray:
    """log p(y | f') - log p(y | f) on each row."""
    return law.after(y).logpdf(y) - law.logpdf(y)


def _radius(value: Any, name: str, zero_allowed: bool = False) -> float:
    found = arguments.number(value, name, finite=False)
    if found < 0 or not (found or zero_allowed):
        raise DataError(f"{name} is {value}; it is the radius of a set, so give a number above 0.")
    return found


def _require_same_labels(**given: Any) -> None:
    """Arrays are paired by position, which is right for labelled ones only if the labels agree."""
    indexes = [values.index for values in given.values() if hasattr(values, "iloc")]
    if len(indexes) > 1 and not indexes[0].equals(indexes[1]):
        first, second = given
        raise DataError(
            f"{second} is not indexed like {first}. Align them, as with "
            f"{second}.reindex({first}.index), or give plain arrays."
        )


@dataclass(frozen=True)
class Equivalence:
    """Made by `Optimality.score_equivalence`. It is true or false as `equivalent` is.

    Attributes
    ----------
    equivalent : bool
        Whether the update followed the score everywhere that was tried.
    failures : DataFrame
        A row for each stretch where it did not: the state `f`, `y_from` and `y_to`.
    """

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
    """Whether an update brings a model closer to a true density, in the measures of Blasques,
    Koopman and Lucas (2014). Made by `CompiledModel.optimality`.

    Notes
    -----
    These arguments mean the same in every method. Arrays broadcast, and the result has their shape.
    Divergences are in nats.

    y : values of the observation. With several observations, the last axis runs over them.
    f, true_f : the model's state and the truth's.
    delta_y : keeps a divergence to the values less than that far from y, in each observation.
    delta_f : keeps a mean over y to the values that move the state by less than that.

    The two radii make a measure local, as in their equation 8. Neither integral is divided by the
    probability of its set.
    """

    def __init__(self, model: Slice, truth: Slice) -> None:
        self._model, self._truth = model, truth
        self._width = len(model.centre.kernels.facts.observations)
        if model.centre.kernels.facts.discrete != truth.centre.kernels.facts.discrete:
            raise DataError(
                "The truth must have the same observations as the model, and as many counts."
            )

    def _points(self, y: Any, f: Any) -> tuple[np.ndarray, Conditional, tuple[int, ...]]:
        """A row of y and of the model for each pair, and the shape of the pairs."""
        _require_same_labels(y=y, f=f)
        names = self._model.centre.kernels.facts.observations
        if self._width == 1:
            y = as_floats(y, "y")[..., None]
        elif isinstance(y, dict) or hasattr(type(y), "columns"):
            y = labelled(y, names, "y").values
        else:
            by_name = hasattr(y, "iloc") and set(y.index) == set(names)
            y = as_floats(y[list(names)] if by_name else y, "y")
        f = as_floats(f, "f")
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
            values = rows.logpdf(np.tile(nodes[0], (len(carried), 1))).reshape(-1, count)
            total[start : start + step] = -weighted_sum(values, nodes[1])
        return total

    def divergence(self, f: Any, true_f: float, y: Any = None, delta_y: float = math.inf) -> Any:
        """The Kullback-Leibler divergence from the truth at one `true_f` to the model at `f`: over
        all values, or over those within `delta_y` of `y`. A local divergence can be negative."""
        true_f, delta_y = arguments.number(true_f, "true_f"), _radius(delta_y, "delta_y")
        if (y is None) != (delta_y == math.inf):
            raise DataError("A local set needs its centre y and its radius delta_y. Give both.")
        if y is not None:
            rows, law, shape = self._points(y, f)
            truth = self._truth.at(np.full(len(rows), true_f))
            found = LocalRule(self._truth, true_f).log_ratio(truth, law, rows, delta_y)
            return found.reshape(shape)[()]
        f, nodes = as_floats(f, "f"), self._truth.nodes(true_f)
        entropy = self._cross_entropy(self._truth.at(np.array([true_f])), nodes)
        return (self._cross_entropy(self._model.at(f), nodes) - entropy).reshape(f.shape)[()]

    def realised_kl(self, y: Any, f: Any, true_f: float, delta_y: float = math.inf) -> Any:
        """How the divergence from the truth at one `true_f` changes when `y` moves the state on
        from `f`. Negative is good. With `delta_y`, it is the divergence that near to `y`."""
        true_f, delta_y = arguments.number(true_f, "true_f"), _radius(delta_y, "delta_y")
        rows, law, shape = self._points(y, f)
        if delta_y < math.inf:
            change = LocalRule(self._truth, true_f).log_ratio(law, law.after(rows), rows, delta_y)
        else:
            nodes = self._truth.nodes(true_f)
            change = self._cross_entropy(law.after(rows), nodes) - self._cross_entropy(law, nodes)
        return change.reshape(shape)[()]

    def _states_and_truths(self, f: Any, true_f: Any) -> tuple[np.ndarray, ...]:
        _require_same_labels(f=f, true_f=true_f)
        f, true_f = as_floats(f, "f"), as_floats(true_f, "true_f")
        try:
            return tuple(np.broadcast_arrays(f, true_f))
        except ValueError:
            raise DataError(
                f"f and true_f have the shapes {f.shape} and {true_f.shape}, which do not match."
            ) from None

    def _as_given(self, rows: np.ndarray) -> np.ndarray:
        """Rows of y, in the shape that the measures take."""
        return rows[:, 0] if self._width == 1 else rows

    def _over_y(self, measure: _Measure, f: Any, true_f: Any, fine: bool) -> Any:
        f, true_f = self._states_and_truths(f, true_f)
        found = np.full(f.shape, np.nan)
        for value in np.unique(true_f):
            y, weights = self._truth.nodes(arguments.number(value, "true_f"), fine)
            states = f[true_f == value][:, None]
            found[true_f == value] = weighted_sum(
                measure(self._as_given(y), states, value), weights
            )
        return found[()]

    def _over_small_steps(self, measure: _Measure, f: Any, true_f: Any, delta_f: float) -> Any:
        """The integral under the truth, over the y that move the state by less than delta_f."""
        f, true_f = self._states_and_truths(f, true_f)
        found = np.full(f.shape, np.nan)
        for value in np.unique(true_f):
            rule = LocalRule(self._truth, arguments.number(value, "true_f"))
            for place in map(tuple, np.argwhere(true_f == value)):

                def turns(rows: np.ndarray, state: float = f[place]) -> np.ndarray:
                    score, surprise, pull = self._parts(self._as_given(rows), state)
                    return np.array([surprise + pull - delta_f, surprise + pull + delta_f, score])

                y, weights = rule.split_at_zeros(turns)
                above, below, _ = turns(y)
                kept = ~((above >= 0) | (below <= 0))  # NaN stays, and shows in the result
                values = np.zeros(len(y))
                values[kept] = measure(self._as_given(y[kept]), f[place], value)
                found[place] = weighted_sum(values, weights)
        return found[()]

    def expected_kl(
        self, f: Any, true_f: Any, delta_f: float = math.inf, delta_y: float = math.inf
    ) -> Any:
        """`realised_kl` at `f` and with `delta_y`, averaged over y from the truth at `true_f`. With
        `delta_f`, only the y that move the state by less than that count."""
        delta_f, delta_y = _radius(delta_f, "delta_f"), _radius(delta_y, "delta_y")
        if delta_f == delta_y == math.inf:
            return self._over_y(self.realised_kl, f, true_f, fine=False)
        return self._over_small_steps(
            partial(self.realised_kl, delta_y=delta_y), f, true_f, delta_f
        )

    def local_improvement(self, y: Any, f: Any) -> Any:
        """Whether the update from `f` makes `y` itself more likely."""
        rows, law, shape = self._points(y, f)
        return (likelihood_gain(law, rows) > 0).reshape(shape)[()]

    def improvement_probability(self, f: Any, true_f: Any) -> Any:
        """The probability of a `local_improvement` from `f`, for y from the truth at `true_f`."""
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
        """Whether the step that `y` causes from `f` has the sign of the score, up to rounding."""
        score, surprise, pull = self._parts(y, f)
        noise = 1e-12 * (np.abs(surprise) + np.abs(pull) + np.abs(f))
        return ~(np.sign(score) * (surprise + pull) < -noise)[()]

    def _margin(self, y: Any, f: Any, radii: tuple[float, float] | None) -> np.ndarray:
        """The least that the step adds to the log-density near y: the two sides of their
        inequality 14, subtracted. Without `radii`, the score is taken not to vary."""
        score, surprise, pull = self._parts(y, f)
        eta = np.zeros_like(score)
        if radii:
            rows, law, shape = self._points(y, f)
            # The proof takes the score at states between f and f', so the set must reach f'.
            reach = np.maximum(radii[0], np.abs(surprise + pull)).ravel()
            eta = score_variation(law, self._model.place, rows, reach, radii[1]).reshape(shape)
        return score * surprise - np.abs(score * pull) - eta * (np.abs(surprise) + np.abs(pull))

    def step_bound(self, y: Any, f: Any, delta_f: float = 0.0, delta_y: float = 0.0) -> Any:
        """Whether the step from `f` is sure to lower the divergence near `y`, whatever the truth.

        With no radii this is their Proposition 3, for a small step and a small set. With radii it
        is Propositions 4 and 5, for the set within delta_y of y: the score must outweigh its own
        variation over that set and over the states within delta_f of f, or as far as the step goes.
        """
        radii = _radius(delta_f, "delta_f", True), _radius(delta_y, "delta_y", True)
        return (self._margin(y, f, radii if any(radii) else None) > 0)[()]

    def score_moments(self, f: Any, true_f: Any, delta_f: float = math.inf) -> tuple[Any, Any]:
        """The means of abs(score) and of its square at `f`, for y from the truth at `true_f` that
        moves the state by less than `delta_f`. They are those in their equations 10 and 12."""
        delta_f = _radius(delta_f, "delta_f")
        first, second = (
            self._over_small_steps(
                lambda y, state, _, k=power: np.abs(self._parts(y, state)[0]) ** k,
                f,
                true_f,
                delta_f,
            )
            for power in (1, 2)
        )
        return first, second

    def expected_step_bound(
        self, f: Any, true_f: Any, delta_f: float = math.inf, delta_y: float | None = None
    ) -> Any:
        """Whether the steps from `f` that are shorter than `delta_f` are sure to help on average,
        for y from the truth at `true_f`.

        Without delta_y this is their equation 10 (Proposition 3). With it, and a finite delta_f, it
        is equation 12 and the second half of Proposition 5; the score's variation depends on y, so
        it stands inside the mean. What is sure to be negative is the mean of the local
        `realised_kl` per unit of its set's probability.
        """
        delta_f = _radius(delta_f, "delta_f")
        radii = None if delta_y is None else (delta_f, _radius(delta_y, "delta_y", True))
        if radii and math.inf in radii:
            raise DataError("The bound over a set needs a finite delta_f and delta_y. Give both.")
        mean = self._over_small_steps(
            lambda y, state, _: self._margin(y, state, radii), f, true_f, delta_f
        )
        return mean > 0

    def _states(self, count: int) -> np.ndarray:
        """States around the held one, over about a standard deviation of one observation's news."""
        centre, place = self._model.value, self._model.place
        reach = 0.6 / np.sqrt(self._model.centre.information()[0, place, place])
        states = centre + (reach if 0 < reach < np.inf else 1.0) * np.linspace(-1, 1.5, count)
        return states[np.isfinite(self._model.at(states).moving()).all(axis=1)]

    def score_equivalence(self, f: Any = None) -> Equivalence:
        """Whether the update has the score's sign for almost every y, at each state in `f`. By
        default those are up to 21 states around the held one."""
        rows = []
        for state in self._states(21) if f is None else as_floats(f, "f").ravel():
            y = np.unique(
                np.vstack([self._model.nodes(state, fine)[0] for fine in (True, False)]), axis=0
            )
            fails = ~self.follows_score(self._as_given(y), state)
            edges = np.flatnonzero(np.diff(fails, prepend=False, append=False)).reshape(-1, 2)
            rows += [(state, y[first, 0], y[last - 1, 0]) for first, last in edges]
        return Equivalence(not rows, pd.DataFrame(rows, columns=["f", "y_from", "y_to"]))

    def map(
        self, kind: str, y: Any = None, f: Any = None, true_f: Any = None, **radii: float
    ) -> pd.DataFrame:
        """A measure on a grid, for a model of one observation.

        Parameters
        ----------
        kind : str
            Over `y`: "realised_kl", "local_improvement", "score_equivalence" or "step_bound". Over
            `true_f`: "expected_kl", "improvement_probability" or "expected_step_bound".
        y, f, true_f : array_like, optional
            The grid, by default around the held state. "realised_kl" takes one `true_f`.
        **radii
            The measure's own `delta_f` and `delta_y`.

        Returns
        -------
        DataFrame
            A row for each `f`, and a column for each `y` or each `true_f`.
        """
        arguments.known_names([kind], PICTURES, "measure")
        if unknown := [name for name in radii if name not in _SETS.get(kind, ())]:
            raise DataError(f"The measure {kind} takes no {unknown[0]}. Leave it out.")
        if self._width > 1:
            raise DataError(
                "A map needs a model of one observation. Call the measure at points instead."
            )
        f = self._states(61) if f is None else as_floats(f, "f").ravel()
        if kind in _OVER_TRUE_F:
            across = pd.Index(
                f if true_f is None else as_floats(true_f, "true_f").ravel(), name="true f"
            )
            values = getattr(self, kind)(f[:, None], across.to_numpy(), **radii)
            return pd.DataFrame(values, pd.Index(f, name="f"), across)
        if y is None:
            low, high = (self._model.centre.quantile(p)[0, 0] for p in (0.002, 0.998))
            y = np.linspace(low, high, 201)
            y = np.unique(np.round(y)) if self._model.centre.kernels.facts.discrete[0] else y
        y = as_floats(y, "y").ravel()
        if kind == "realised_kl":
            values = self.realised_kl(
                y, f[:, None], self._model.value if true_f is None else true_f, **radii
            )
        else:
            values = getattr(self, kind.replace("score_equivalence", "follows_score"))(
                y, f[:, None], **radii
            )
        return pd.DataFrame(values, pd.Index(f, name="f"), pd.Index(y, name="y"))

    def plot(
        self,
        kind: str = "realised_kl",
        y: Any = None,
        f: Any = None,
        true_f: Any = None,
        **radii: float,
    ) -> Figure:
        """A matplotlib figure of `map`, whose `kind`, `y`, `f`, `true_f` and `radii` it takes. It
        is blue where the update does well, and red where it does not."""
        from gascompile.display.maps import maps

        name = kind.replace("_", " ").replace("kl", "KL variation")
        return maps({name: self.map(kind, y, f, true_f, **radii)}, signed=kind.endswith("kl"))
