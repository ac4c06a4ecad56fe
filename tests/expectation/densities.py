"""Densities written as text, as the reference file has them."""

import sympy as sp

from gascompile.language import functions
from gascompile.language.symbols import observed, parameter

FUNCTIONS = functions.SPECIAL | {"normal_cdf": functions.normal_cdf}


def declare(logpdf, support=(None, None), discrete=False, **domains):
    """(logpdf, y, symbols by name) for one observation y."""
    names = {name: parameter(name, *domain) for name, domain in domains.items()}
    low, high = (None if end is None else sp.sympify(end, names) for end in support)
    names["y"] = observed("y", low, high, discrete)
    return read(logpdf, names), names["y"], names


def read(text, names):
    return sp.sympify(text, {**FUNCTIONS, **names}, rational=True)


def declare_entry(entry):
    support = entry["support"]
    domains = {name: (p["low"], p["high"]) for name, p in entry["parameters"].items()}
    return declare(
        entry["logpdf"], (support["low"], support["high"]), support["discrete"], **domains
    )
