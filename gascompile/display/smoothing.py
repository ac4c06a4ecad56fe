"""The picture of smoothed paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gascompile.display.plots import ALERT, GREY, INK, MOST_POINTS, panels, time_axis, title


def paths(data: pd.DataFrame, lines: Mapping[str, Sequence[np.ndarray]]) -> Figure:
    """Each entry of `lines` holds a filtered path, the smoothed one, and the edges of its band."""
    count = data.shape[1] + len(lines)
    figure, axes = panels(count, height=2.4 if count < 4 else 1.6, sharex=True)
    shown = slice(None, None, 1 + len(data) // MOST_POINTS)
    times = time_axis(axes[-1], data.index)[shown]
    for axis, (name, values) in zip(axes, data.items(), strict=False):
        axis.plot(times, values.to_numpy()[shown], color=GREY, lw=0.6)
        title(axis, str(name))
    for axis, (name, line) in zip(axes[data.shape[1] :], lines.items(), strict=True):
        filtered, smoothed, lower, upper = (values[shown] for values in line)
        axis.fill_between(times, lower, upper, color=INK, alpha=0.2, lw=0, label="95% band")
        axis.plot(times, filtered, color=ALERT, lw=0.5, alpha=0.7, label="filtered")
        axis.plot(times, smoothed, color=INK, lw=1, label="smoothed")
        title(axis, name)
    handles = axes[-1].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper right", ncols=3, frameon=False, fontsize=8)
    return figure
