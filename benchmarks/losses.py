"""A fit of GAS-1F, whose loss jumps, beside arch's GARCH."""

from collections.abc import Iterator
from pathlib import Path

from arch import arch_model

import gascompile
from benchmarks.measuring import Figure, against, race, returns

# Patton, Ziegel and Chen (2019) report a loss of 0.603 on these returns, from 1990 to 1999.
_PUBLISHED = Path(__file__).resolve().parents[2] / "shared" / "data" / "sp500_1990_2016.csv"
_ROWS = 2525


def run() -> Iterator[Figure]:
    is_published = _PUBLISHED.is_file()
    y = (gascompile.read(_PUBLISHED) if is_published else returns()).iloc[:_ROWS]
    model, years = gascompile.compile("var_es"), f"{y.index[0].year} to {y.index[-1].year}"
    ours, theirs = race(
        lambda: model.fit(y).std_err, lambda: arch_model(y).fit(disp="off").std_err, rounds=10
    )
    work = f"GAS-1F with standard errors, S&P 500 from {years}"
    yield Figure(work, ours / theirs, "× the time of arch's GARCH", against(ours, theirs))
    loss = model.fit(y).loss
    yield Figure("The same", loss, "mean loss", f"{loss:.5f}" + ", published 0.603" * is_published)
