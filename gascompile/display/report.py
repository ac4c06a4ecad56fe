"""One HTML page that needs no other file, script or network."""

from __future__ import annotations

import base64
from collections.abc import Sequence

import jinja2
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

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


def report_page(
    summary: Summary,
    equations: Sequence[tuple[str, str]],
    methods: dict[str, str],
    checks: pd.DataFrame,
    pictures: dict[str, Figure],
    tables: Sequence[tuple[str, pd.DataFrame]] = (),
    remarks: Sequence[str] = (),
    about_checks: str = _LYAPUNOV,
) -> str:
    """The sides of the equations are MathML, which browsers typeset by themselves."""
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
        equations=[(Markup(left), Markup(right)) for left, right in equations],
        remarks=remarks,
        about_checks=about_checks,
        methods=methods,
        checks=Markup(frame_html(checks)),
        pictures=[
            (_CAPTIONS[kind], base64.b64encode(png(f)).decode()) for kind, f in pictures.items()
        ],
    )
