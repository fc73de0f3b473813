"""Telling an AM/AM table in dB from I and Q, if the columns have no names."""

import numpy as np

_FEWEST_STEPS = 3
_SMALLEST_SPAN_DB, _LARGEST_LEVEL_DB = 5.0, 300.0
_STEADY = 0.8  # the fraction of the steps that go in one direction; the other steps start a new sweep
_SLOPE_TOLERANCE = 0.25
_SMALLEST_OFFSET = 0.05  # as a fraction of the span


def is_power_sweep(swept: np.ndarray, response: np.ndarray) -> bool:
    """Whether two columns look like a swept input power, and the output power or the gain, all in dB.

    The input power moves steadily in one direction, which I and Q of a modulated signal never do. The
    amplifier is linear in the lower half of the sweep, so the response there has a slope of 1 for the output
    power, or of 0 for the gain. The samples of a slow amplitude ramp also move steadily, but they come
    from the origin.
    """
    if len(swept) <= _FEWEST_STEPS:
        return False
    levels = np.stack([swept, response]).astype(float)
    if not np.abs(levels).max() <= _LARGEST_LEVEL_DB:  # also true for NaN
        return False
    swept, response = levels
    steps, span = np.diff(swept), np.ptp(swept)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if span < _SMALLEST_SPAN_DB or max(rises, falls) < max(_FEWEST_STEPS, _STEADY * (rises + falls)):
        return False

    is_low = swept <= swept.min() + span / 2
    low_steps = (is_low[:-1] | is_low[1:]) & (steps != 0)
    slope = np.median(np.diff(response)[low_steps] / steps[low_steps])
    offset = np.median(response[is_low] - slope * swept[is_low])
    is_linear = min(abs(slope - 1), abs(slope)) < _SLOPE_TOLERANCE
    distance_from_origin = min(abs(offset), np.hypot(swept, response).min())
    return bool(is_linear and distance_from_origin > _SMALLEST_OFFSET * span)
