"""One HTML page that needs no other file, script or network."""

from __future__ import annotations

import base64
import html
import re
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
    "news_impact": "News impact",
    "pit": "Probability integral transform",
    "forecast": "Forecast",
}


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
    equations: list[tuple[str, Any]],
    methods: dict[str, str],
    checks: pd.DataFrame,
    pictures: dict[str, Figure],
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(shipped("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template("report.html.j2").render(
        summary=summary,
        estimates=Markup(frame_html(summary.estimates)),
        equations=[(name, _mathml(value)) for name, value in equations],
        methods=methods,
        checks=Markup(frame_html(checks)),
        pictures=[
            (_CAPTIONS[kind], base64.b64encode(png(f)).decode()) for kind, f in pictures.items()
        ],
    )
