"""A generous linear-in-parameters model of an amplifier, which shows what any amplifier could have caused.

What this model cannot explain belongs to the measurement. Signals are NumPy vectors, aligned in time.
"""

from collections.abc import Iterable

import numpy as np

MIN_SAMPLES = 64
_MAX_ROWS = 2**14  # a longer recording is thinned out evenly
_SAMPLES_PER_TAP = 80
_LONG_ENOUGH = 1000  # samples for a model of full order, with memory in its nonlinear terms
ALL_POWERS = range(1, 9)


class ReferenceModel:
    """The span of the terms x[n − q] |x[n − q]|ᵏ on a selection of the samples.

    Args:
        x: The input of the amplifier.
        powers: The powers k of the nonlinear terms.
        max_lag: The largest |q| of the linear term. A short recording gets fewer taps.

    Attributes:
        rows: The indices of the selected samples.
    """

    def __init__(self, x: np.ndarray, powers: Iterable[int] = ALL_POWERS, max_lag: int = 12) -> None:
        reach = min(max_lag, max(len(x) // _SAMPLES_PER_TAP, 2))
        near = min(reach, 2) if len(x) >= _LONG_ENOUGH else 0
        self.rows = np.arange(reach, len(x) - reach, -(-len(x) // _MAX_ROWS))
        x = x / abs(x).max()
        columns = [x[self.rows - lag] for lag in range(-reach, reach + 1)]
        for power in powers:
            term = x * abs(x) ** power
            columns += [term[self.rows - lag] for lag in range(-near, near + 1)]
        self._basis, _ = np.linalg.qr(np.stack(columns, -1))

    def explained(self, values: np.ndarray) -> np.ndarray:
        """The least-squares fit of the model to values on `rows`."""
        return self._basis @ (values.conj().T @ self._basis).conj().T

    def residual(self, values: np.ndarray) -> np.ndarray:
        return values - self.explained(values)

    def nmse(self, y: np.ndarray) -> float:
        """The NMSE of the fit to the output `y`, linear, corrected for the number of coefficients."""
        num_rows, num_columns = self._basis.shape
        error = mean_power(self.residual(y[self.rows])) * num_rows / (num_rows - num_columns)
        return error / mean_power(y[self.rows])


def mean_power(values: np.ndarray) -> float:
    return float(np.mean(abs(values) ** 2))
