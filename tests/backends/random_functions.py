"""Random functions in the native subset, and what they give in plain Python."""

import ast
import random
from types import SimpleNamespace

import numpy as np

# In a form, R, I and B stand for a real, an integer and a boolean expression, and K for an index.
LEAVES = {
    "R": ["x", "y", "x", "y", "0.0", "1.0", "-2.5", "0.3", "1e300", "math.inf", "math.nan"],
    "I": ["m", "n", "m", "n", "0", "1", "-1", "3", "-7", "4611686018427387904"],
    "B": ["flag", "flag", "True", "False"],
    "K": ["0", "2", "-1", "(m % 3)", "(n % 3)"],
}
FORMS = {
    "R": [
        *("R + R", "R - R", "R * R", "R / R", "R % R", "-R", "R ** 2", "R * I", "I / I", "B - R"),
        *("abs(R)", "min(R, R)", "max(R, R, R)", "float(I)", "math.sqrt(R)", "np.mod(R, R)"),
        *("np.floor(R)", "np.ceil(R)", "np.rint(R)", "R if B else R", "(R, R)[1]", "pair(R, I)[0]"),
        *("a[K, K]", "a[K][K]", "a[1:][-1, K]"),
    ],
    "I": [
        *("I + I", "I - I", "I * I", "I // I", "I % I", "-I", "I & I", "I | I", "I ^ I", "I + B"),
        *("I << 3", "I >> 2", "abs(I)", "min(I, I)", "max(I, I)", "I if R else I", "pair(R, I)[1]"),
        *("int(max(-99.5, min(99.5, R)))", "round(max(-99.5, min(99.5, R)))"),
        *("len(a[K:K])", "len(a[n % 7 :])", "a.size", "a[K].shape[0]"),
    ],
    "B": [
        *("R < R", "R <= R", "R != R", "R == R", "I > I", "I >= R", "R < R <= R", "I != I != I"),
        *("B and B", "B or B", "B and B or B", "not B", "not R", "B & B", "B | B", "math.isnan(R)"),
    ],
}
SIMPLE = [
    *("x = R", "y = R", "m = I", "n = I", "flag = B", "x += R", "y *= I", "n -= I", "flag |= B"),
    *("x, y = y, R", "x = y = R", "y, m = pair(R, I)", "a[K, K] = R", "a[K, K] += I", "a[K] = B"),
    "a[K, K:] = R",
]
HEADS = ["for i in range(K, 3):", "for i in range(2, K, -1):", "for i in range(0, 2, m % 2 + 1):"]
HEADS += ["for x in (R, R):", "for y, n in ((R, I), (R, I)):", "while fuel > 0 and B:"]
RESULT = "return x + a[0, 1] * a[2, 2], y, m, n, flag"


def _filled(rng, form, depth, straight):
    def expression(kind):
        if kind == "K" or depth == 0 or rng.random() < 0.25:
            return f"({rng.choice(LEAVES[kind])})"
        forms = [f for f in FORMS[kind] if not (straight and ("a[" in f or "a." in f))]
        return f"({_filled(rng, rng.choice(forms), depth - 1, straight)})"

    return "".join(expression(c) if c in LEAVES else c for c in form)


def _block(rng, depth, in_loop, straight):
    lines = []
    for _ in range(rng.randint(1, 3) + 4 * straight + depth):
        chance = 1.0 if straight else rng.random()
        if depth and chance < 0.2:
            heads = ["if B:", "elif I and R:", "else:"][: rng.randint(1, 3)]
        elif depth and chance < 0.4:
            heads = [rng.choice(HEADS)]
        elif chance < 0.5:
            leave = rng.choice(["break", "continue"] if in_loop else [RESULT])
            lines += [_filled(rng, "if B and B:", 2, straight), f"    {leave}"]
            continue
        else:
            forms = [f for f in SIMPLE if not (straight and ("a[" in f or "a." in f))]
            lines.append(_filled(rng, rng.choice(forms), 2, straight))
            continue
        for head in heads:
            inner = _block(rng, depth - 1, in_loop or head.startswith(("for", "while")), False)
            lines += [_filled(rng, head, 1, False), "    fuel -= 1", *(f"    {s}" for s in inner)]
    return lines


def random_source(seed):
    """Defines f(x, y, m, n, flag). One in three has no branch or array, so takes lanes whole."""
    body = _block(random.Random(seed), 2, False, straight=seed % 3 == 0)
    lines = ["a, fuel = np.full((3, 3), 0.5), 9", *body, RESULT]
    if seed % 3 == 0:
        lines = [*body, "return x, y, m, n, flag"]
    pair = "def pair(u, k):\n    return u - k, k + 1\n"
    return pair + "def f(x, y, m, n, flag):\n" + "".join(f"    {line}\n" for line in lines)


class _NumpyNumbers(ast.NodeTransformer):
    def visit_Constant(self, node):
        name = {float: "float", int: "int"}.get(type(node.value))
        return ast.parse(f"{name}({node.value!r})", mode="eval").body if name else node


def in_python(source):
    """The function f, on numpy's scalars, which wrap and never raise."""
    special = {"inf": np.float64("inf"), "nan": np.float64("nan")}
    scope = {"np": np, "math": SimpleNamespace(sqrt=np.sqrt, isnan=np.isnan, **special)}
    scope |= {"float": np.float64, "int": np.int64, "round": lambda x: np.int64(round(x))}
    scope["len"] = lambda array: np.int64(len(array))
    source = source.replace("a.size", "int(a.size)").replace(".shape[0]", ".shape[0] + 0")
    exec(ast.unparse(_NumpyNumbers().visit(ast.parse(source))), scope)
    return scope["f"]
