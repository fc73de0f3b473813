"""Figures. They use neither pyplot nor any lasting change to matplotlib's settings."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from torchprecode._files import write_or_set_aside
from torchprecode.io._lettering import set_label
from torchprecode.link._ofdm_link import PEAK_LEVELS_DB, SPECTRUM_EDGES
from torchprecode.link._spectrum import ACLR_LIMIT_DB

# Okabe and Ito's colours, which colour-blind readers can tell apart. The markers do the same in grey print.
_COLOURS = ("#000000", "#E69F00", "#56B4E9", "#009E73", "#0072B2", "#D55E00", "#CC79A7", "#999999")
_MARKERS = "os^Dpx+*h"
_LEAKY: dict[str, Any] = {"color": "red", "marker": "x", "ms": 7, "mew": 0.8, "ls": ""}
_NAMES = {
    "wf": "Wiener",
    "wf-no-pa": "Wiener, no amplifier",
    "zf": "Zero forcing",
    "mf": "Matched filter",
    "lrce": "L-RCE",
    "nlrce": "NL-RCE",
    "nlce": "NL-CE",
    "clip-filter": "Clipping and filtering",
}
_POWER_LABELS = {
    "available": r"Available power $P_\mathrm{tx}$ (dB over noise)",
    "radiated": r"Radiated power $P_\mathrm{r}$ (dB over noise)",
    "consumed": r"PA-consumed power $P_\mathrm{PA}$ (dB over noise)",
}


def draw_curves(curves: Mapping[str, Sequence[Sequence[float]]], kind: str, ax: Axes | None) -> Axes:
    """Draw each label's power, BER, its two bounds and ACLR. A label keeps its style when it is empty."""
    ax, entries, notes, lowest = _axes(ax), {}, {}, 0.1
    for index, (label, columns) in enumerate(curves.items()):
        power, ber, low, high, aclr = (np.array(column, float) for column in columns)
        if not len(power):
            continue
        style, seen, leaky = _style(index), ber > 0, aclr < ACLR_LIMIT_DB
        shown = np.where(seen, ber, high)
        (entries[label],) = ax.plot(power[seen], ber[seen], **style)
        ax.fill_between(power[seen], low[seen], high[seen], color=style["color"], alpha=0.12, lw=0)
        ax.plot(power[~seen], high[~seen], "v", color=style["color"], ms=6, alpha=0.7)
        lowest = min(lowest, shown.min())
        if not seen.all():
            notes["no errors: upper bound"] = Line2D([], [], color="grey", marker="v", ls="")
        if leaky.any():
            (notes[f"ACLR below {ACLR_LIMIT_DB:g} dB"],) = ax.plot(power[leaky], shown[leaky], **_LEAKY)
    ax.set(yscale="log", xlabel=_POWER_LABELS[kind], ylabel="Uncoded bit error rate")
    ax.set_ylim(bottom=10 ** math.floor(math.log10(max(lowest, 1e-12))))
    return _finish(ax, entries, notes)


def draw_spectra(rows: Sequence[Mapping[str, Any]], ax: Axes | None) -> Axes:
    """Draw the spectrum of each row of results, with the limit on the mean over each neighbouring channel."""
    ax, centres = _axes(ax), np.convolve(SPECTRUM_EDGES, [0.5, 0.5], "valid")
    entries = {
        _at_power(row): ax.plot(centres, row["spectrum_db"], **_style(index), markevery=(index % 8, 8))[0]
        for index, row in enumerate(rows)
    }
    limit = ax.hlines([-ACLR_LIMIT_DB] * 2, [-1.5, 0.5], [-0.5, 1.5], colors="red", linestyles="--", lw=1.5)
    ax.set(xlabel="Frequency from the centre, in bandwidths", ylabel="Power density (dB over that in band)")
    ax.set(xlim=(-2.5, 2.5), ylim=(-80, 5))
    return _finish(ax, entries, {"limit on the mean": limit}, beside=True)


def draw_peaks(rows: Sequence[Mapping[str, Any]], ax: Axes | None) -> Axes:
    """Draw the complementary distribution of the peak-to-average ratio of each row of results."""
    ax, entries = _axes(ax), {}
    for index, row in enumerate(rows):
        share = np.ma.masked_equal(row["papr_ccdf"], 0)
        (entries[_at_power(row)],) = ax.plot(PEAK_LEVELS_DB, share, **_style(index), markevery=(index % 4, 4))
    ax.set(xlabel="Peak-to-average power ratio (dB)", ylabel="Share of symbols above it", yscale="log")
    return _finish(ax, entries, {}, beside=True)


def _axes(ax: Axes | None) -> Axes:
    return Figure(figsize=(5.2, 4.0), layout="constrained").subplots() if ax is None else ax


def _style(index: int) -> dict[str, Any]:
    colour, marker = _COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)]
    return {"color": colour, "marker": marker, "ms": 4.5, "lw": 1.2, "mfc": "none"}


def _finish(ax: Axes, entries: Mapping[str, Any], notes: Mapping[str, Any], beside: bool = False) -> Axes:
    """Add the grid, and a legend of users' labels and our own notes."""
    ax.grid(which="major", lw=0.5, alpha=0.6)
    ax.grid(which="minor", lw=0.3, alpha=0.3)
    if handles := [*entries.values(), *notes.values()]:
        place: dict[str, Any] = {"loc": "best"}
        if beside or len(handles) > 8:  # it would hide the curves
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.18), "ncols": 2}
        legend = ax.legend(handles, ["-"] * len(handles), fontsize=8, framealpha=0.9, **place)
        for text, label in zip(legend.get_texts(), [*map(_legend_entry, entries), *notes], strict=True):
            set_label(text, label)
    return ax


def _at_power(row: Mapping[str, Any]) -> str:
    return f"{_legend_entry(row['scheme'])}, {row['available_db']:g} dB"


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
