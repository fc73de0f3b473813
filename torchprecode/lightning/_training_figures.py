"""The pictures that TensorBoard shows of a training: curves, the received constellation and the spectrum."""

from collections.abc import Iterator, Mapping

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg

from torchprecode.learned._measurement import Measurement
from torchprecode.lightning._validation import Curve
from torchprecode.link.modulation._constellation import exact_points
from torchprecode.link.ofdm._link import OFDMLink
from torchprecode.results._figures import constellation_images, draw_spectra
from torchprecode.results._figures._panel import Panel
from torchprecode.results._figures._styles import styles_of
from torchprecode.results._lines import CurveKey

_MAX_SYMBOLS = 4096


def training_images(curves: Mapping[str, Curve], measured: Measurement) -> Iterator[tuple[str, np.ndarray]]:
    """Each RGB image with its name. The constellation shows the first channel of `measured`."""
    if measured.constellation is None:
        yield "curves", _image(_draw_curves(curves, "fair_rate", "Fair rate (bits per channel use)"))
    else:
        yield "curves", _image(_draw_curves(curves, "ber", "BER"))
        yield "received", _constellation_image(measured, exact_points(measured.constellation).numpy())
    if measured.ofdm is not None:
        yield "spectrum", _image(_draw_spectra(curves, OFDMLink(measured.ofdm).adjacent_channels()))


def _draw_curves(curves: Mapping[str, Curve], quantity: str, y_label: str) -> Axes:
    panel = Panel(None)
    keys = [CurveKey(label, ()) for label, curve in curves.items() if quantity in curve.points]
    for key, style in styles_of(keys, list(curves)).items():
        points = curves[key.scheme].points
        values = points[quantity].clip(min=1e-7)
        (line,) = panel.ax.plot(10 * np.log10(points["available"]), values, **style)
        panel.add_entry(key.scheme, line)
    if quantity == "ber":
        panel.ax.set_yscale("log")
    return panel.finish("Available power (dB)", y_label)


def _draw_spectra(curves: Mapping[str, Curve], adjacent_channels: list[list[float]]) -> Axes:
    """The spectra at the highest power, relative to the density in the band."""
    rows = {}
    for label, curve in curves.items():
        point = {name: values[-1] for name, values in curve.points.items()}
        rows[CurveKey(label, ())] = {
            "spectrum_db": 10 * np.log10(16 * point["spectrum"] / point["bands"][1] + 1e-20),
            "adjacent_channels": adjacent_channels,
            "available_db": float(10 * np.log10(point["available"])),
        }
    return draw_spectra(rows, list(curves), None)


def _constellation_image(measured: Measurement, points: np.ndarray) -> np.ndarray:
    if measured.received is None:
        y = measured.y[0].cpu()
        noise = torch.randn(y.shape, dtype=y.dtype, generator=torch.Generator().manual_seed(0))
        received = (y + noise) * measured.blind_gain[0].cpu()
    else:
        received = measured.received.estimate[0].cpu()
    title = f"Received at {10 * measured.power[0].log10().item():.1f} dB"
    (image,) = constellation_images({title: received.flatten()[:_MAX_SYMBOLS].numpy()}, points)
    return image


def _image(ax: Axes) -> np.ndarray:
    canvas = ax.figure.canvas
    assert isinstance(canvas, FigureCanvasAgg)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]
