"""Recordings whose columns are not I and Q: magnitude and phase are converted, and the others are refused."""

from collections.abc import Callable

import numpy as np

from torchprecode.io._channels._variable import Refusal
from torchprecode.io._measurements._quantities import (
    DECIBEL_UNITS,
    PHASE_UNITS,
    quantity_of,
    to_decibels,
    unit_of,
    words_of,
)

_MAGNITUDES = ("magnitude", "power")


def shows_other_quantity(names: list[str]) -> bool:
    """Whether the names of these real arrays show that the arrays are not I and Q."""
    quantities = [quantity_of(name) for name in names]
    if "phase" in quantities or any(unit_of(name) in DECIBEL_UNITS for name in names):
        return True
    num_magnitudes = sum(quantity in _MAGNITUDES for quantity in quantities)
    return _is_table(names) or num_magnitudes == 1 < len(names)  # two amplitudes may be I and Q


def from_polar(names: list[str], read: Callable[[str], np.ndarray], phase_unit: str | None) -> np.ndarray:
    """The complex samples that one column of magnitudes and one column of phases stand for."""
    listed = ", ".join(repr(name[:60]) for name in names[:20])
    if _is_table(names):
        raise Refusal(
            f"expected samples over time, got the columns of an AM/AM table, {listed}; load it with "
            "load_table, or name one recording's columns as in key='magnitude,phase'"
        )
    phases = [name for name in names if quantity_of(name) == "phase"]
    magnitudes = [name for name in names if quantity_of(name) in (*_MAGNITUDES, "input", "output")]
    if len(magnitudes) != 1 or len(phases) != 1:
        raise Refusal(
            f"expected I and Q in linear units, or one magnitude and one phase, got {listed}; name two such "
            "columns as in key='magnitude,phase'"
        )
    magnitude, phase = (read(name).squeeze() for name in (magnitudes[0], phases[0]))
    if magnitude.shape != phase.shape:
        raise Refusal(f"expected one phase per magnitude, got the shapes {phase.shape} and {magnitude.shape}")
    unit = phase_unit or unit_of(phases[0]) or _evident_unit(phase)
    if unit not in PHASE_UNITS:
        raise Refusal(f"phase_unit: expected deg or rad, since {phases[0]!r} shows no such unit, got None")
    return _amplitudes(magnitudes[0], magnitude) * np.exp(
        1j * (np.radians(phase) if unit == "deg" else phase)
    )


def _is_table(names: list[str]) -> bool:
    quantities = set(map(quantity_of, names))
    is_named_so = any("".join(words_of(name)).startswith("amam") for name in names)
    return is_named_so or ("input" in quantities and bool(quantities & {"output", "gain"}))


def _amplitudes(name: str, values: np.ndarray) -> np.ndarray:
    """A power becomes the square root of its value in mW. A linear magnitude stays as it is."""
    unit = unit_of(name)
    if unit is not None and (unit in DECIBEL_UNITS or unit.endswith("W")):
        return 10 ** (to_decibels(name, values, unit) / 20)
    if (unit is None and quantity_of(name) != "magnitude") or (values < 0).any():
        raise Refusal(
            f"expected a linear magnitude, which is never negative, or a name with a unit such as dBm or W, "
            f"got {name!r}; add the unit to the name"
        )
    return values


def _evident_unit(phases: np.ndarray) -> str | None:
    """The phase of a signal goes round the circle, so wrapped phases show their unit."""
    largest, largest_step = np.abs(phases).max(), np.abs(np.diff(phases.flatten())).max(initial=0)
    if largest <= 2 * np.pi + 0.01:
        return "rad" if np.ptp(phases) > np.pi else None
    return "deg" if largest <= 360 and largest_step > 180 else None
