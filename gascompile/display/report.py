"""One HTML page that needs no other file, script or network."""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Sequence
from typing import Any

import jinja2
import pandas as pd
import sympy as sp
from markupsafe import Markup
from matplotlib.figure import Figure
from sympy.printing.mathml import MathMLPresentationPrinter

from gascompile.derivation.printing import PlusFirst
from gascompile.display.plots import png
from gascompile.display.text import Summary, frame_html
from gascompile.language.catalogue import shipped

_CAPTIONS = {
    "filtered": "The data and the filtered path",
    "moving": "The filtered paths",
    "correlations": "Correlations",
    "ratings": "Ratings through time",
    "news_impact": "News impact",
    "pit": "Probability integral transform",
    "forecast": "Forecast",
}
_LYAPUNOV = "A negative Lyapunov exponent means that the filter forgets its start."
_MOST_ESTIMATES = 2000  # that are listed beside the brief tables


def _mathml(expr: Any) -> Markup:
    """Browsers typeset MathML by themselves. What sympy cannot put in it stays text."""
    # sympy writes names and signs into the markup as they are.
    names = {s: sp.Symbol(html.escape(s.name, quote=False)) for s in expr.atoms(sp.Symbol)}
    plain = expr.xreplace(names)
    plain = plain.replace(
        sp.loggamma, lambda x: sp.log(sp.gamma(x, evaluate=False), evaluate=False)
    )
    try:
        if sp.count_ops(plain) > 300:
            raise ValueError
        text = _Printer()._print(plain).toxml()
    except (ValueError, AttributeError, TypeError, KeyError, IndexError):
        return Markup(f"<code>{html.escape(str(expr))}</code>")
    text = re.sub(r"<mo><(?!/)", "<mo>&lt;", text)
    return Markup(f'<math displaystyle="true">{text}</math>')


class _Printer(PlusFirst, MathMLPresentationPrinter):
    def _print_Piecewise(self, expr: Any) -> Any:
        row, cases = self.dom.createElement("mrow"), self.dom.createElement("mtable")
        for value, condition in expr.args:
            line = cases.appendChild(self.dom.createElement("mtr"))
            for part in (value, sp.Symbol("otherwise") if condition is sp.true else condition):
                line.appendChild(self.dom.createElement("mtd")).appendChild(self._print(part))
        row.appendChild(self.dom.createElement("mo")).appendChild(self.dom.createTextNode("{"))
        row.appendChild(cases)
        return row


def report_page(
    summary: Summary,
    equations: Sequence[tuple[str, Any]],
    methods: dict[str, str],
    checks: pd.DataFrame,
    pictures: dict[str, Figure],
    tables: Sequence[tuple[str, pd.DataFrame]] = (),
    remarks: Sequence[str] = (),
    about_checks: str = _LYAPUNOV,
) -> str:
    """An equation's right side is a sympy expression, or `Markup` that is typeset already."""
    lists_all = summary.tables and len(summary.estimates) <= _MOST_ESTIMATES
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(shipped("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template("report.html.j2").render(
        summary=summary,
        estimates=[Markup(frame_html(table)) for table in summary.tables or [summary.estimates]],
        every_estimate=Markup(frame_html(summary.estimates)) if lists_all else "",
        tables=[(caption, Markup(frame_html(table))) for caption, table in tables],
        equations=[(name, x if isinstance(x, Markup) else _mathml(x)) for name, x in equations],
        remarks=remarks,
        about_checks=about_checks,
        methods=methods,
        checks=Markup(frame_html(checks)),
        pictures=[
            (_CAPTIONS[kind], base64.b64encode(png(f)).decode()) for kind, f in pictures.items()
        ],
    )
