"""Figures. They use neither pyplot nor any lasting change to matplotlib's settings."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from torchprecode._files import write_or_set_aside
from torchprecode.io._lettering import set_label

# Okabe and Ito's colours, which colour-blind readers can tell apart. The markers do the same in grey print.
_COLOURS = ("#000000", "#E69F00", "#56B4E9", "#009E73", "#0072B2", "#D55E00", "#CC79A7", "#999999")
_MARKERS = "os^Dpx+*h"
_NAMES = {
    "wf": "Wiener",
    "wf-no-pa": "Wiener, no amplifier",
    "zf": "Zero forcing",
    "mf": "Matched filter",
    "lrce": "L-RCE",
    "nlrce": "NL-RCE",
    "nlce": "NL-CE",
}
_POWER_LABELS = {
    "available": r"Available power $P_\mathrm{tx}$ (dB over noise)",
    "radiated": r"Radiated power $P_\mathrm{r}$ (dB over noise)",
    "consumed": r"PA-consumed power $P_\mathrm{PA}$ (dB over noise)",
}


def draw_curves(curves: Mapping[str, Sequence[Sequence[float]]], kind: str, ax: Axes | None) -> Axes:
    """Draw each label's power, BER, lower bound and upper bound. A label keeps its style when it is empty."""
    ax = Figure(figsize=(5.2, 4.0), layout="constrained").subplots() if ax is None else ax
    handles, labels, lowest, bounded = [], [], 0.1, False
    for index, (label, columns) in enumerate(curves.items()):
        power, ber, low, high = (np.array(column, float) for column in columns)
        if not len(power):
            continue
        colour, marker, seen = _COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)], ber > 0
        handles += ax.plot(power[seen], ber[seen], color=colour, marker=marker, ms=4.5, lw=1.2, mfc="none")
        labels.append(_legend_entry(label))
        ax.fill_between(power[seen], low[seen], high[seen], color=colour, alpha=0.12, lw=0)
        ax.plot(power[~seen], high[~seen], "v", color=colour, ms=6, alpha=0.7)
        lowest, bounded = min(lowest, np.where(seen, ber, high).min()), bounded or not seen.all()
    if bounded:
        handles.append(Line2D([], [], color="grey", marker="v", ls=""))
        labels.append("no errors: upper bound")
    ax.set(yscale="log", xlabel=_POWER_LABELS[kind], ylabel="Uncoded bit error rate")
    ax.set_ylim(bottom=10 ** math.floor(math.log10(max(lowest, 1e-12))))
    ax.grid(which="major", lw=0.5, alpha=0.6)
    ax.grid(which="minor", lw=0.3, alpha=0.3)
    if handles:
        legend = ax.legend(handles, ["-"] * len(handles), fontsize=8, loc="best", framealpha=0.9)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            set_label(text, label)
    return ax


def _legend_entry(label: str) -> str:
    """The name in the literature for a scheme that has one. Any other label stays as it is."""
    return re.sub(r"^lrce:lam=([\d.]+)$", r"L-RCE, λ = \1", _NAMES.get(label, label))


def draw_constellation(received: np.ndarray, points: np.ndarray, title: str) -> Figure:
    figure = Figure(figsize=(3.2, 3.2), layout="constrained")
    ax = figure.subplots()
    ax.plot(received.real, received.imag, ".", color=_COLOURS[4], ms=1.5, alpha=0.4)
    ax.plot(points.real, points.imag, "+", color=_COLOURS[5])
    ax.set(xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect="equal", xlabel="I", ylabel="Q")
    set_label(ax.set_title("", fontsize=9), title)
    return figure


def save_figure(figure: Figure, stem: Path) -> None:
    """Write a PNG and a PDF. The PDF has TrueType fonts, since publishers refuse Type 3."""
    for suffix in "png", "pdf":
        buffer = io.BytesIO()
        with matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.savefig(buffer, format=suffix, dpi=200)
        write_or_set_aside(stem.with_name(f"{stem.name}.{suffix}"), buffer.getvalue())
