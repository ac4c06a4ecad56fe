"""Models and data as the files in ../shared/reference describe them."""

import json
import re
from pathlib import Path

import pandas as pd
import sympy as sp

import gascompile
from gascompile.language import functions

FOLDER = Path(__file__).resolve().parents[2] / "shared"
FUNCTIONS = {name: getattr(functions, name) for name in ("normal_cdf", "normal_quantile", "t_cdf")}
FUNCTIONS |= {"score": gascompile.score, "expect": gascompile.expect}


def entries(name):
    """The entries of a reference file; none where the folder is absent."""
    path = FOLDER / "reference" / f"{name}.json"
    found = json.loads(path.read_text()) if path.exists() else []
    return found["entries"] if isinstance(found, dict) else found


def by_name(entry):
    return entry["name"]


def declared(entry):
    """The Model of an entry in fits.json or limits.json."""
    names = {}
    for name, ends in entry["support"].items():
        ends = {key: sp.S(end) if isinstance(end, str) else end for key, end in ends.items()}
        names[name] = gascompile.observed(name, **ends)
    names |= {name: gascompile.state(name) for name in entry["states"]}
    own = set(re.findall(r"\w+", json.dumps([entry.get(k) for k in ("logpdf", "links", "update")])))
    for name in dict.fromkeys([*entry["params"], *entry["domains"], *entry["links"]]):
        ends = entry["domains"].get(name, {})
        if name in own:
            ends = ends if isinstance(ends, dict) else dict(zip(("low", "high"), ends, strict=True))
            names[name] = gascompile.parameter(name, **ends)

    def read(text):
        if isinstance(text, dict):
            return {names[key]: read(value) for key, value in text.items()}
        named = text in (None, "unit") or "inverse" in text
        return text if named else sp.sympify(text, FUNCTIONS | names, rational=True)

    return gascompile.Model(
        read(entry["logpdf"]),
        read(entry["links"]),
        read(entry.get("scaling") or "inverse"),
        read(entry.get("driver")),
        read(entry.get("update")),
        tuple(entry.get("lags", (1, 1))),
        entry.get("regressors", ()),
    )


def data_of(entry):
    """(y, x) of an entry in fits.json or published.json."""
    data = entry["data"]
    frame = pd.read_csv(FOLDER / "data" / Path(data["file"]).name)
    frame = frame.iloc[slice(*data.get("rows", [None]))].dropna(subset=data["column"])
    return frame[data["column"]], frame[data["x"]] if "x" in data else None
