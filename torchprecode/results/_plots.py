"""The choice of the rows that each figure shows. The folder `_figures` draws them."""

import math
from typing import TYPE_CHECKING, Any

from torchprecode._checks import check_choice
from torchprecode.link.metrics._curves import POWER_KINDS, PowerKind
from torchprecode.results._columns import PAIRED, THROUGHPUTS
from torchprecode.results._curves import Curves, curves_of, has_column, power_column, rows_at_power
from torchprecode.results._estimates import at_point, measures_in
from torchprecode.results._lines import CurveKey, key_of, lines_of
from torchprecode.results._readings import (
    Readings,
    check_has_column,
    given_target,
    searched_targets,
    targets_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AVAILABLE = ("available_db", "available_dbm", "available_w")
_POWERS = [f"{kind}_{unit}" for kind in POWER_KINDS for unit in ("db", "dbm", "w")]


class Plots(Readings):
    """The part of `SweepResults` that draws figures."""

    def plot(
        self,
        kind: PowerKind = "available",
        ax: "Axes | None" = None,
        *,
        x: str | None = None,
        y: str | None = None,
        ber: float | None = None,
        rate: float | None = None,
        sum_rate: float | None = None,
        intervals: bool = True,
    ) -> "Axes":
        """Draw the BER or the fair rate against a power, or any measure against a measure or a parameter.

        Each scheme has one colour in all figures of a run, and varied values differ in line style and marker.
        A point that misses its ACLR limit is crossed out in the figure of the BER against a power, and in all
        figures of a study of rates. Powers are in dBm if the sweep has physical units.

        Args:
            kind: Which of the three powers is plotted, if `x` or `y` is omitted: `"available"`, `"radiated"`
                or `"consumed"`.
            ax: The axes to draw on. By default a new figure is made, which is 3.5 inches wide like a column
                of an IEEE paper. `ax.figure.savefig(...)` saves it.
            x: The varied parameter or the measure on the x-axis. Values that are not numbers become
                categories.
            y: The measure on the y-axis. By default it is the BER, or the fair rate in a study of rates, or
                the power if a target applies.
            ber: Show each curve at the point where it reaches this BER. After a search, and for
                `y="available_db"`, the default is each target that `needed` uses.
            rate: Show each curve at the point where it reaches this fair rate.
            sum_rate: Show each curve at the point where it reaches this sum rate.
            intervals: Whether to draw the 95% confidence intervals, and the upper bound of the BER at a point
                with no errors. An interval that is far wider than the others runs off the axes. Bands that
                would cover most of the axes are drawn as bars.
        """
        from torchprecode.results._figures import draw_error_rates, draw_lines  # matplotlib is slow to import

        check_choice("kind", kind, POWER_KINDS)
        check_choice("intervals", intervals, (False, True))
        given = given_target(self, ber, rate, sum_rate)
        power = power_column(self, kind)
        usual = "fair_rate" if self.about_rates else "ber"
        x = x or power
        if y is None and x == power and given is None:
            y = usual
        at_targets = given is not None or self._is_shown_at_targets(x, y)
        y = y or (power if at_targets else usual)
        if "ber" in (x, y) and self.rows:
            check_has_column(self, "ber", "a BER, which Gaussian symbols do not have")

        curves = self._curves_by_key()
        schemes = self._schemes_of_run()
        if (x, y) == (power, "ber") and not at_targets:
            return draw_error_rates(curves, power, schemes=schemes, intervals=intervals, ax=ax)

        targets = targets_of(self, given) if at_targets else []
        if at_targets and not targets:
            raise ValueError(f"y: expected a target at which to read {y}, got none; give rate= or sum_rate=")
        measures = measures_in(self.rows)
        ber_is_fixed = any(not target.is_rate for target in targets)
        check_choice("x", x, [*self.varied, *measures])
        check_choice(
            "y", y, [name for name in measures if name != x and not (ber_is_fixed and name == "ber")]
        )
        if at_targets:
            rows = [_with_dbm_interval(row) for row in self.needed(ber, rate=rate, sum_rate=sum_rate)]
        else:
            rows = [row for curve in curves.values() for row in curve]
            if self.about_rates:
                rows = [_with_rate_interval(row, y) for row in rows]
        lines = lines_of(rows, x, y, self.varied, at_targets)
        return draw_lines(
            lines, x, y, targets, schemes=schemes, intervals=intervals, marks_aclr=self.about_rates, ax=ax
        )

    def plot_rates(
        self, power_db: float | None = None, ax: "Axes | None" = None, *, power_dbm: float | None = None
    ) -> "Axes":
        """Draw the CDF of the users' Bussgang rates, over all users and channels.

        A line at 5% marks the cell edge.

        Args:
            power_db: The available power to show, which must be one of the sweep's powers. By default each
                curve is shown where its BER is nearest to 1e-3. A study of rates shows each curve nearest to
                its first target, or else at the middle of its powers.
            ax: The axes to draw on. By default a new figure is made, which is 3.5 inches wide.
            power_dbm: The available power to show in dBm, in place of `power_db`.
        """
        from torchprecode.results._figures import draw_rates

        check_has_column(self, "rate_histogram", "the distribution of the users' rates")
        points = self._operating_points("rate_histogram", power_db, power_dbm)
        return draw_rates(points, self._schemes_of_run(), ax)

    def plot_aclr(
        self, power_db: float | None = None, ax: "Axes | None" = None, *, power_dbm: float | None = None
    ) -> "Axes":
        """Draw the CDF of each channel's own ACLR in a wideband sweep, for the schemes with an amplifier.

        Args:
            power_db: The available power to show, which must be one of the sweep's powers. By default each
                curve is shown where its BER is nearest to 1e-3. A study of rates shows each curve nearest to
                its first target, or else at the middle of its powers.
            ax: The axes to draw on. By default a new figure is made, which is 3.5 inches wide.
            power_dbm: The available power to show in dBm, in place of `power_db`.
        """
        from torchprecode.results._figures import draw_aclrs

        check_has_column(
            self, "aclr_histogram", "the ACLR of each channel, as a sweep with a waveform records"
        )
        points = self._operating_points("aclr_histogram", power_db, power_dbm)
        return draw_aclrs(points, self._schemes_of_run(), ax)

    def plot_spectrum(
        self, power_db: float | None = None, ax: "Axes | None" = None, *, power_dbm: float | None = None
    ) -> "Axes":
        """Draw the spectra of a wideband sweep at the amplifiers' output, with the ACLR limit of 45 dB.

        The limit applies to the mean of the spectrum over each adjacent channel. An NR carrier shows the
        spectrum of the stream. Any other waveform shows only the amplifiers' spectral regrowth.

        Args:
            power_db: The available power to show, which must be one of the sweep's powers. By default each
                curve is shown where its BER is nearest to 1e-3. A study of rates shows each curve nearest to
                its first target, or else at the middle of its powers.
            ax: The axes to draw on. By default a new figure is made, which is 3.5 inches wide.
            power_dbm: The available power to show in dBm, in place of `power_db`.
        """
        from torchprecode.results._figures import draw_spectra

        _check_has_spectra(self)
        points = self._operating_points("spectrum_db", power_db, power_dbm)
        return draw_spectra(points, self._schemes_of_run(), ax)

    def plot_peaks(
        self, power_db: float | None = None, ax: "Axes | None" = None, *, power_dbm: float | None = None
    ) -> "Axes":
        """Draw the CCDF of the peak-to-average power ratio (PAPR) of each curve of a wideband sweep.

        Args:
            power_db: The available power to show, which must be one of the sweep's powers. By default each
                curve is shown where its BER is nearest to 1e-3. A study of rates shows each curve nearest to
                its first target, or else at the middle of its powers.
            ax: The axes to draw on. By default a new figure is made, which is 3.5 inches wide.
            power_dbm: The available power to show in dBm, in place of `power_db`.
        """
        from torchprecode.results._figures import draw_peaks

        _check_has_spectra(self)
        points = self._operating_points("papr_ccdf", power_db, power_dbm)
        return draw_peaks(points, self._schemes_of_run(), ax)

    def _is_shown_at_targets(self, x: str, y: str | None) -> bool:
        """Whether a figure shows each curve where it reaches the targets, and not at its simulated points."""
        if y in _AVAILABLE:
            return True
        is_rate = y is not None and ("rate" in y or y in THROUGHPUTS)
        if y == "ber" or (self.about_rates and is_rate and x in _POWERS):
            return False
        return bool(searched_targets(self))

    def _curves_by_key(self) -> dict[CurveKey, list[dict[str, Any]]]:
        return {key_of(rows[0], self.varied): rows for rows in curves_of(self).values()}

    def _operating_points(
        self, column: str, power_db: float | None, power_dbm: float | None
    ) -> dict[CurveKey, dict[str, Any]]:
        """Return one row of each curve that has this column: at the given power, or at a typical power."""
        curves = self._curves_by_key()
        rows = [row for curve in curves.values() for row in curve]
        if power_db is not None or power_dbm is not None:
            rows = rows_at_power(self, rows, power_db, power_dbm)
        candidates: dict[CurveKey, list[dict[str, Any]]] = {}
        for row in rows:
            if row.get(column) is not None:
                candidates.setdefault(key_of(row, self.varied), []).append(row)
        return {key: self._typical_row(each) for key, each in candidates.items()}

    def _typical_row(self, rows: list[dict[str, Any]]) -> dict[str, Any]:
        for target in searched_targets(self):
            if target.is_rate:
                return min(rows, key=lambda row: abs((row[target.column] or 0) - target.value))
        if self.about_rates and not self.target_ber:
            return rows[len(rows) // 2]
        return min(rows, key=lambda row: abs(math.log10((row["ber"] or 0) + 1e-30) + 3))


def has_spectra(results: Curves) -> bool:
    return has_column(results, "spectrum_db") and has_column(results, "papr_ccdf")


def _check_has_spectra(results: Curves) -> None:
    if not has_spectra(results):
        raise ValueError("expected the results of a sweep with a waveform, got results without spectra")


def _with_rate_interval(row: dict[str, Any], column: str) -> dict[str, Any]:
    """Add the confidence interval of a rate or a throughput, if the row has the deviations for it."""
    rate = THROUGHPUTS.get(column, column)
    if (
        rate == "ber"
        or rate not in PAIRED
        or rate not in (row.get("deviations") or {})
        or not row.get(column)
    ):
        return row
    _, low, high = at_point(row, rate).interval()
    scale = row[column] / row[rate]
    return row | {f"{column}_low": scale * max(low, 0.0), f"{column}_high": scale * high}


def _with_dbm_interval(row: dict[str, Any]) -> dict[str, Any]:
    """Add the confidence interval of the required power in dBm."""
    if row.get("available_dbm") is None or row["available_low"] is None:
        return row
    offset_db = row["available_dbm"] - row["available_db"]
    return row | {f"available_dbm_{end}": row[f"available_{end}"] + offset_db for end in ("low", "high")}
