"""Random models with thresholds from 1e-3 to 1e6, each compared with a slow evaluation.

`python -m tests.derivation.random_models FIRST LAST` tries those seeds and prints what differs.
"""

import re
import sys

import numpy as np
import pandas as pd

import gascompile
from tests.derivation.slow_update import SlowModel

# A catalogue name, its log-density, support, centre and spread, and its constant parameters.
DENSITIES = [
    ("normal", "-log(2*pi*h)/2 - (y - mu)**2/(2*h)", "line", "mu, sqrt(h)", {}),
    (
        "student_t",
        "loggamma((nu + 1)/2) - loggamma(nu/2) - log(pi*(nu - 2)*h)/2"
        "- (nu + 1)/2*log(1 + (y - mu)**2/((nu - 2)*h))",
        "line",
        "mu, sqrt(h)",
        {"nu": 9.0},
    ),
    ("laplace", "-log(2*b) - Abs(y - mu)/b", "line", "mu, b", {}),
    ("exponential", "-log(m) - y/m", "positive", "m, m", {}),
    ("poisson", "y*log(m) - m - loggamma(y + 1)", "counts", "m, sqrt(m)", {}),
]
# Terms of size about 1 that switch or turn where x passes c.
TERMS = [
    "Piecewise((1, {x} > {c}), (0, True))",
    "Piecewise((1/2, {x} <= {c}), (3/2, True))",
    "Piecewise((1, ({x} > {c}) & ({x} < {c} + 1)), (0, True))",
    "Piecewise((1, ({x} > {c}) & (w < {d})), (0, True))",
    "Heaviside({x} - {c})*Heaviside(w - {d})",
    "Piecewise((1, {x} - w > {c}), (0, True))",
    "Min(Max(0, {x} - {c}), 2)",
    "Min(Max(0, {c} - {x}), 2)",
    "Heaviside({x} - {c})",
    "sign({x} - {c})",
    "(1 + ({x} - {c})/(Abs({x} - {c}) + 1/8))",
    "Min(sqrt(({x} - {c})**2) + {x} - {c}, 2)",
    "Piecewise((1, Abs({x} - {c}) < 1), (0, True))",
    "Max(0, 1 - ({x} - {c})**2)",
    "KroneckerDelta({x}, {c})",
    "Piecewise((1, Eq({x}, {c})), (0, True))",
    "Mod(floor({x}/{c}), 2)",
    "1/(1 + exp({c} - {x}))",
    "exp(-({x} - {c})**2)",
    "tanh({x} - {c})",
]
IN_Y = [
    "Piecewise((1, y > {c}), (0, True))",
    "Piecewise((y - {c}, y < {c}), (0, True))",
    "Max(0, y - {c})",
    "Min(y, {c})",
    "Abs(y - {c})",
    "sign(y - {c})",
    "Piecewise((1, Max(y, {c} - 1) > {c}), (0, True))",
    "tanh(y - {c})",
    "exp(-(y - {c})**2)",
]
SCALINGS = ["inverse", "inverse", "inverse_sqrt", "unit", "diagonal_inverse"]
ROWS = 12


def threshold(rng):
    """A multiple of a power of 2, so that data can lie exactly on it."""
    size = 10 ** rng.uniform(-3, 6)
    unit = 2.0 ** np.floor(np.log2(size) - 3)
    return float(rng.choice([-1, 1]) * unit * np.ceil(size / unit))


class RandomModel:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.name, logpdf, support, law, self.constants = DENSITIES[seed % len(DENSITIES)]
        self.near = {"v": [], "w": [], "k": [], "y_lag1": [], "f": []}
        self.support, self.cuts = support, []
        # Most links leave y near 0, and some take it to a threshold of the driver.
        c = threshold(rng) if support == "line" else abs(threshold(rng))
        self.level = c if rng.random() < 0.5 else 0.0
        if support == "line":
            scale = "h" if "h" in law else "b"
            mean = rng.choice(["f + g*{}", "f*{}", "f + {}", "f*{} + g"]).format(self.term())
            spread = rng.choice(["exp(g/2)", "exp(g*{}/2)", "exp(f/4 + {}/4)"]).format(self.term())
            links = {"mu": f"{self.level!r} + {mean}", scale: spread}
        else:
            rate = rng.choice(["f + g*{}", "f*{}", "f + {}"]).format(self.term())
            links = {law.split(",")[0]: f"{max(min(self.level, 1e4), 1.0)!r}*exp(({rate})/4)"}
        states = tuple(f for f in "fg" if any(_holds(link, f) for link in links.values()))
        drivers = dict.fromkeys(states, "s")
        in_y = rng.choice(IN_Y).format(c=f"({c!r})")
        self.cuts = [c, c - 1, *(c + np.linspace(-20, 20, 21))]
        drivers[states[0]] = rng.choice(
            ["s + {0}*(y - {2})**2", "s + {1}", "s + {0}*{1}", "s*{0}", "s + {0}*s**2"]
        ).format(self.term(), in_y, f"({self.level!r})")
        self.slow = SlowModel(
            logpdf, support, law, links, states, str(rng.choice(SCALINGS)), drivers, self.cuts
        )

    def term(self):
        """A threshold in a covariate, the last observation, a state or a parameter."""
        rng = self.rng
        text, c, d = str(rng.choice(TERMS)), threshold(rng), threshold(rng)
        x = str(rng.choice(["v", "v", "v", "y_lag1", "k", "f"]))
        if x == "y_lag1" and self.support != "line":
            c = float(np.ceil(abs(c))) if self.support == "counts" else abs(c)
        if x == "f":  # a state also moves the density, so it stays where that is in range
            c = float(np.sign(c) * min(abs(c), 24))
        self.near[x].append(c)
        self.near["w"].append(d)
        return text.format(x=x, c=f"({c!r})", d=f"({d!r})")

    def compiled(self):
        slow = self.slow

        def spelt(text, f=""):
            words = {"y_lag1": "lag(y)", "s": f"score({f})"}
            return re.sub(r"\b(y_lag1|s)\b", lambda found: words[found[0]], text)

        formulas = " ".join([*slow.links.values(), *slow.drivers.values()])
        return gascompile.compile(
            self.name,
            links={name: spelt(link) for name, link in slow.links.items()},
            driver={f: spelt(driver, f) for f, driver in slow.drivers.items()},
            scaling=slow.scaling,
            covariates=[x for x in "vw" if _holds(formulas, x)],
            parameters=["k"] * _holds(formulas, "k"),
        )

    def row(self):
        """Values on either side of a threshold, or on it, or far from it."""
        rng, values = self.rng, {"g": self.rng.uniform(-1, 1)}
        for name, places in self.near.items():
            offset = rng.choice([-1.5, -0.375, 0.0, 0.25, 0.75, 2.5])
            if name in ("f", "k") and offset == 0:  # only data lie exactly on a threshold
                offset = 0.125
            offset += 2**-20 * (name == "f")  # there is no score exactly on a jump in a state
            near = places and rng.random() < 0.85
            values[name] = float(rng.choice(places) + offset if near else rng.uniform(-1, 1))
        if self.support != "line":
            last = abs(values["y_lag1"])
            values["y_lag1"] = float(np.round(last)) if self.support == "counts" else last + 2**-20
        return values | self.constants


def _holds(text, name):
    return bool(re.search(rf"\b{name}\b", text))


def differences(seed):
    """What the compiled model gets wrong, in words."""
    case = RandomModel(seed)
    slow, model, found = case.slow, case.compiled(), []
    for _ in range(ROWS):
        values = case.row()
        centre, spread = slow.place(values)
        y = abs(centre + 0.7 * spread) if slow.support != "line" else centre + 0.7 * spread
        y = float(np.round(y)) if slow.support == "counts" else y
        expected = slow.step(y, values)
        if not slow.is_well_posed(*expected[:2]):
            continue
        f = np.array([values[name] for name in slow.states])
        first = dict(zip(slow.states, f, strict=True))
        order = [model.states.index(name) for name in slow.states]
        sizes = {"omega": 0.0, "alpha": _ALPHA, "beta": 0.0}
        params = {p: values.get(p, sizes.get(p.split("_")[0])) for p in model.parameters}
        lagged = bool(model._facts.layout.lags)
        x = {name: values[name] for name in (*model.covariates, *["y_lag1"] * lagged)} or None
        rows = pd.DataFrame({name: [values[name]] * (2 + lagged) for name in model.covariates})

        def next_state(y, params=params, first=first, rows=rows, values=values, lagged=lagged):
            data = [values["y_lag1"]] * lagged + [y, 1.0]
            path = model.filter(data, params, x=rows if model.covariates else None, initial=first)
            return path[list(slow.states)].to_numpy()[-1] / _ALPHA

        actual = (
            model.score(y, first, params, x)[order],
            model.information(first, params, x)[np.ix_(order, order)],
            next_state(y),
            next_state(np.nan),
        )
        for what, ours, theirs in zip(_QUANTITIES, actual, expected, strict=True):
            if not np.allclose(
                ours, theirs, rtol=1e-6, atol=1e-7 * (1 + np.abs(expected[2]).max())
            ):
                found.append(f"{what} is {ours.tolist()} for {theirs.tolist()} at {values}")
    return found


_ALPHA = 2.0**-200  # so that no driver takes the next row out of range
_QUANTITIES = ("the score", "the information", "the step", "the step at a missing row")

if __name__ == "__main__":
    failed = 0
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            faults = differences(seed)
        except Exception as error:
            faults = [f"{type(error).__name__}: {error}"]
        if faults:
            failed += 1
            slow = RandomModel(seed).slow
            print(seed, slow.links, slow.drivers, slow.scaling, faults[0], sep="\n  ", flush=True)
    sys.exit(bool(failed))
