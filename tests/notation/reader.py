"""Reads printed equations back with numpy and scipy alone, as a reader with a pencil would.

A vector is a column. An array with one axis is a grid of points, at each of which a formula is a
scalar. A name with no [t] is read in the first row, so a missing subscript gives wrong numbers.
"""

import operator
import re
from functools import cache

import numpy as np
from scipy import linalg, optimize, special


def _diag(a):
    return np.diag(a[:, 0]) if a.shape[1] == 1 else np.diag(a)[:, None]


FUNCTIONS = {
    **{x: getattr(np, x) for x in "exp log sqrt tanh sinh cosh sin cos sign abs floor".split()},  # noqa: SIM905
    **{x: getattr(special, x) for x in ("digamma", "polygamma", "erf", "erfc", "factorial")},
    **{"loggamma": special.gammaln, "Gamma": special.gamma, "Beta": special.beta},
    **{"normal_cdf": special.ndtr, "normal_quantile": special.ndtri, "binomial": special.binom},
    **{"besseli": special.iv, "besselk": special.kv, "beta_cdf": special.betainc},
    **{"min": np.minimum, "max": np.maximum, "tr": np.trace, "pinv": np.linalg.pinv},
    **{
        "diag": _diag,
        "sqrtm": linalg.sqrtm,
        "arctan": np.arctan,
        "asinh": np.arcsinh,
        "not": np.logical_not,
    },
    "1": lambda test: 1.0 * test,
    "mod": np.mod,
    "ceiling": np.ceil,
    "Heaviside": lambda x: np.heaviside(x, 0.5),
    "trigamma": lambda x: special.polygamma(1, x),
    "normal_pdf": lambda x: np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi),
    "t_cdf": lambda x, nu: special.stdtr(nu, x),
    "t_quantile": lambda p, nu: special.stdtrit(nu, p),
    "logdet": lambda a: np.linalg.slogdet(a)[1],
    "correlation": lambda a: a / np.sqrt(np.outer(np.diag(a), np.diag(a))),
    "I": lambda n: np.eye(int(n)),
    "ones": lambda *n: np.ones((int(n[0]), int(n[-1]) if n[1:] else 1)),
    "range": lambda n: np.arange(n)[:, None],
    "stack": lambda *rows: np.hstack(rows).T,
    "order": lambda x: np.argsort(x, axis=0),
    "cumsum": lambda x: np.cumsum(x, axis=0),
    "reverse_cumsum": lambda x: np.cumsum(x[::-1], axis=0)[::-1],
}
_OPERATORS = {
    **{"+": operator.add, "-": operator.sub, ".*": operator.mul, "./": operator.truediv},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"==": operator.eq, "!=": operator.ne, "and": np.logical_and, "or": np.logical_or},
    ".^": operator.pow,
}
_LEVELS = ("or",), ("and",), ("<", "<=", ">", ">=", "==", "!="), ("+", "-")
_ENDS = {*(x for level in _LEVELS for x in level), ")", "]", ",", "if", "else", ""}
# A parenthesis that touches what is before it opens arguments.
_TOKEN = re.compile(r"\d+\.\d+|\w+|(?<=[\w\]])\(|\.[*/^]|[<>=!]=|\S")


class _Parser:
    def __init__(self, formula):
        self.tokens = [
            "call"
            if x[0] == "(" and re.match(r"[\w\]]", formula[x.start() - 1 : x.start()])
            else x[0]
            for x in _TOKEN.finditer(formula)
        ] + [""]

    def takes(self, *marks):
        return self.tokens.pop(0) if self.tokens[0] in marks else None

    def cases(self):
        value = self.level(0)
        if not self.takes("if"):
            return value
        return "if", value, self.level(0), self.cases() if self.takes("else") else np.nan

    def level(self, i):
        if i == len(_LEVELS):
            return self.product()
        is_negative = i == 3 and self.takes("-")
        found = ("-", 0.0, self.product()) if is_negative else self.level(i + 1)
        while mark := self.takes(*_LEVELS[i]):
            found = mark, found, self.level(i + 1)
        return found

    def product(self):
        found = self.power()
        while self.tokens[0] not in _ENDS:
            found = self.takes(".*", "./", "/") or " ", found, self.power()
        return found

    def power(self):
        found = self.atom()
        while mark := self.takes("'", "^", ".^", "["):
            if mark == "[":
                found = "element", found, *self.listed("]")
            elif mark == "'":
                found = mark, found
            else:
                found = mark, found, ("-", 0.0, self.atom()) if self.takes("-") else self.atom()
        return found

    def listed(self, end):
        found = [self.cases()]
        while self.takes(","):
            found.append(self.cases())
        assert self.takes(end)
        return found

    def atom(self):
        token = self.tokens.pop(0)
        if token == "(":
            found = self.listed(")")
            return found[0] if len(found) == 1 else ("row", *found)
        if token == "E" and self.takes("["):
            return "name", "E", None, self.listed("]")
        if token[0].isdigit() and self.tokens[0] != "call":
            return float(token)
        assert re.fullmatch(r"\w+", token), token
        time = self.takes("[") and self.listed("]")[0] if self.tokens[:2] == ["[", "t"] else None
        return "name", token, time, self.listed(")") if self.takes("call") else []


@cache
def parsed(formula):
    parser = _Parser(formula)
    found = parser.cases()
    assert parser.tokens == [""], formula
    return found


def _counted_on(text):
    return re.sub(r"(?<=[A-Za-z])\d+(?=\[)", lambda n: str(int(n[0]) + 1), text)


def _without_dots(line):
    """a1 + a2 + ... + a9 and (a1, ..., a9), written out."""
    while found := re.search(r"(\w+\[t\])( [+-] |, )\.\.\.\2(\w+\[t\])", line):
        terms = [found[1]]
        while terms[-1] != found[3]:
            assert len(terms) < 400, line
            terms.append(_counted_on(terms[-1]))
        line = line.replace(found[0], found[2].join(terms))
    return line


def equations(printed):
    """The right side by each left side."""
    lines = re.sub(r"\n {3,}", " ", printed.split("\n\n")[0]).split("\n")
    while "..." in lines:
        i = lines.index("...")
        following = _counted_on(lines[i - 1])
        is_last = following.split() == lines[i + 1].split()
        lines[i : i + 1] = [] if is_last else [following, "..."]
        assert len(lines) < 1000
    found = {}
    for line in (line for line in lines if line != "where"):
        *lefts, right = (x.strip() for x in _without_dots(line).split(" = "))
        if lefts[0].startswith("("):
            for i, name in enumerate(lefts[0][1:-2].split(", "), 1):
                found[name] = f"({right})[{i}]"
        else:
            assert not found.keys() & lefts, f"{lefts} is defined twice"
            found |= dict.fromkeys(lefts, right)
    return found


class Page:
    """`given` has the constants, and `series` a list for each observation, covariate and state, to
    which a state's next value is added. `grid(row)` gives points for the observations and their
    weights, for means. A vector's elements count from 0 where `first` is 0."""

    def __init__(self, printed, given, series, grid=None, first=1):
        self.rights, self.series, self.grid, self.first = equations(printed), series, grid, first
        self.given, self.start = (
            {"pi": np.pi, "inf": np.inf, "EulerGamma": np.euler_gamma, **given},
            0,
        )
        self.named = {}
        for left, right in self.rights.items():
            if found := re.fullmatch(r"(\w+)(?:\[t\])?(?:\(([\w, ]+)\))?", left):
                assert found[1] not in {*self.named, *given, *series}, f"{left} names two things"
                self.named[found[1]] = right, found[2].split(", ") if found[2] else []
        self.density = next((x for k, x in self.rights.items() if k.startswith("log p")), None)
        remarks = " ".join(printed.replace("[t]", "").split())
        ends = re.search(r"the argument (.*?) has that in place of (.*?), so", remarks)
        self.ends, self.moved = (x.split(", ") for x in ends.groups()) if ends else ([], [])
        matrix = re.search(r"(\w+) is the symmetric matrix of the entries for (.*?)\. ", remarks)
        self.matrix, self.joint = (matrix[1], matrix[2].split(", ")) if matrix else (None, [])
        self.guarded = re.findall(r"(\w+) is 0 where its information is 0", remarks)
        self.row = cache(lambda t: Row(self, t, {}))


class Row:
    def __init__(self, page, t, held):
        self.page, self.t, self.held, self.known = page, t, held, {}

    def where(self, **held):
        return Row(self.page, self.t, self.held | held)

    def __call__(self, formula):
        with np.errstate(all="ignore"):
            return self.value(parsed(formula))

    def value(self, node):
        match node:
            case float():
                return np.float64(node)
            case "name", name, time, arguments:
                return self._name(name, time, arguments)
        mark, a, *rest = node[0], *map(self.value, node[1:])
        match mark, rest:
            case "if", [test, otherwise]:
                return np.where(test, a, otherwise)[()]
            case "row", _:
                return np.array([[a, *rest]])
            case "'", _:
                return a.T
            case "element", _:
                at = tuple(np.asarray(i, int) - self.page.first for i in rest)
                return a[:, 0][at] if a.shape[1] == 1 else a[at]
            case " ", [b] if np.ndim(a) == np.ndim(b) == 2:
                return (a @ b).item() if (a @ b).size == 1 else a @ b
            case " ", [b]:
                return a * b
            case "/", [b]:
                assert np.ndim(b) < 2
                return a / b
            case "^", [b]:
                return linalg.fractional_matrix_power(a, b) if np.ndim(a) == 2 else a**b
        return _OPERATORS[mark](a, *rest)

    def _name(self, name, time, arguments):
        page = self.page
        if name == "t" and name not in page.given:
            return self.t
        if arguments and name not in page.named and name not in page.series:
            return self._call(name, arguments)
        row = page.row(page.start) if time is None else page.row(t := int(self.value(time)))
        if time is not None and t < page.start and name not in page.series:
            return 0.0  # scores before the sample
        row = self if (name in self.held if time is None else t == self.t) else row
        if not arguments:
            return row.of(name)
        names = page.named[name][1] or page.moved
        return row.where(**dict(zip(names, map(self.value, arguments), strict=True))).of(name)

    def of(self, name):
        page = self.page
        if name in self.held or name in page.given:
            return self.held.get(name, page.given.get(name))
        if name in page.series:
            return page.series[name][max(self.t, 0)]
        if name not in self.known:
            if name == page.matrix:
                self.known[name] = self._matrix()
            elif name in page.ends:
                self.known |= self._solved()
            else:
                found = self(page.named[name][0])
                is_guarded = name in page.guarded
                self.known[name] = (
                    np.where(np.isfinite(found), found, 0)[()] if is_guarded else found
                )
        return self.known[name]

    def entry(self, f, g):
        """Of the information."""
        names = f"information_{f}_{g}", f"information_{g}_{f}", *[f"information_{f}"] * (f == g)
        return next((self.of(name) for name in names if name in self.page.named), 0.0)

    def _matrix(self):
        return np.array([[self.entry(f, g) for g in self.page.joint] for f in self.page.joint])

    def _solved(self):
        ends = self.page.ends

        def gaps(u):
            row = self.where(**dict(zip(ends, u, strict=True)))
            return [row(self.page.named[name][0]) for name in ends] - u

        start = np.array([self.of(f) for f in self.page.moved])
        return dict(zip(ends, optimize.root(gaps, start, tol=1e-14).x, strict=True))

    def _call(self, name, arguments):
        if name in ("E", "Var", "Cov"):
            points, weights = self.page.grid(self)
            row = self.where(**points)
            # What is not random is read once, and so is a mean within a mean.
            row._call = lambda name, x: (self if name in ("E", "Var", "Cov") else row)._plain(
                name, x
            )
            weights = weights * np.exp(row(self.page.density))
            values = [row.value(x) for x in arguments]

            def mean(x):
                return np.sum(np.nan_to_num(x * weights, posinf=0, neginf=0))

            if name == "E":
                return mean(values[0])
            return mean((values[0] - mean(values[0])) * (values[-1] - mean(values[-1])))
        return self._plain(name, arguments)

    def _plain(self, name, arguments):
        if name in ("E", "Var", "Cov"):
            return Row._call(self, name, arguments)
        if name == "indicator":
            return 1.0 * (np.arange(self.page.given["n"])[:, None] == self.value(arguments[0]))
        if name not in ("sum", "integral"):
            return FUNCTIONS[name](*map(self.value, arguments))
        if len(arguments) == 1:
            return np.sum(self.value(arguments[0]))
        body, (_, k, _, _), low, high = *arguments[:2], *map(self.value, arguments[2:])
        if name == "integral":
            points, weights = rule(low, high)
            return np.nansum(self.where(**{k: points}).value(body) * weights)
        places = np.arange(np.min(low), min(np.max(high), 150) + 1)
        terms = [(i, self.where(**{k: i}).value(body)) for i in places]
        return sum(np.where((low <= i) & (i <= high), term, 0) for i, term in terms)


def rule(low, high, count=40_000):
    """Midpoints that crowd towards a finite end, and reach far towards an infinite one."""
    u, step = np.linspace(-1, 1, 2 * count + 1, retstep=True)
    x, slope = np.sinh(3.5 * u[1::2]), 7 * step * np.cosh(3.5 * u[1::2])
    if np.isinf(low) and np.isinf(high):
        return np.sinh(x), slope * np.cosh(x)
    if np.isinf(low) or np.isinf(high):
        return low + np.exp(2 * x) if np.isinf(high) else high - np.exp(2 * x), 2 * slope * np.exp(
            2 * x
        )
    return low + (high - low) * special.expit(2 * x), slope * (high - low) / np.cosh(x) ** 2 / 2
