"""The spectrum and the CCDF of the PAPR of each curve, at one power."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from torchprecode.link._measures import is_from_stream
from torchprecode.link.metrics._spectrum import ACLR_LIMIT_DB
from torchprecode.link.ofdm._link import PEAK_LEVELS_DB, SPECTRUM_EDGES
from torchprecode.results._figures._names import entry_with_power
from torchprecode.results._figures._panel import Panel
from torchprecode.results._figures._styles import styles_of
from torchprecode.results._lines import CurveKey, Row

_TOUCHING = (-1.5, -0.5), (0.5, 1.5)  # the adjacent channels in the results of earlier releases


def draw_spectra(points: Mapping[CurveKey, Row], schemes: Sequence[str], ax: Axes | None) -> Axes:
    """Draw each spectrum, and the ACLR limit, which applies to the mean over each adjacent channel."""
    panel = Panel(ax)
    frequencies = np.convolve(SPECTRUM_EDGES, [0.5, 0.5], "valid")
    for index, (curve, style) in enumerate(styles_of(points, schemes).items()):
        row = points[curve]
        (line,) = panel.ax.plot(frequencies, row["spectrum_db"], **style, markevery=(index % 8, 8))
        panel.add_entry(entry_with_power(curve, row), line)
    adjacent = {
        tuple(edges) for row in points.values() for edges in row.get("adjacent_channels") or _TOUCHING
    }
    low, high = zip(*sorted(adjacent), strict=True)
    limit = panel.ax.hlines(
        [-ACLR_LIMIT_DB] * len(low), low, high, colors="red", linestyles="--", linewidth=1.2, zorder=3
    )
    panel.add_entry(f"ACLR limit, {ACLR_LIMIT_DB:g} dB", limit)
    panel.ax.set(xlim=(-2.5, 2.5), ylim=(-80, 5))
    if all(map(is_from_stream, points.values())):
        return panel.finish("Frequency offset / channel bandwidth", "PSD of the stream (dB)")
    return panel.finish("Frequency offset / bandwidth", "PSD relative to in-band (dB)")


def draw_peaks(points: Mapping[CurveKey, Row], schemes: Sequence[str], ax: Axes | None) -> Axes:
    """Draw the fraction of the OFDM symbols whose PAPR exceeds each level."""
    panel = Panel(ax)
    for index, (curve, style) in enumerate(styles_of(points, schemes).items()):
        ccdf = np.ma.masked_equal(points[curve]["papr_ccdf"], 0)
        (line,) = panel.ax.plot(PEAK_LEVELS_DB, ccdf, **style, markevery=(index % 4, 4))
        panel.add_entry(entry_with_power(curve, points[curve]), line)
    panel.ax.set_yscale("log")
    return panel.finish("PAPR (dB)", "CCDF")
