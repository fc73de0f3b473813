"""The results of a sweep."""

import math
import os
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from torchprecode._checks import check_choice, check_number
from torchprecode.io._run_folder import read_record
from torchprecode.link._curves import POWER_KINDS, PowerKind, crossing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TARGETS = {"1e-2": 1e-2, "1e-3": 1e-3}


class SweepResults:
    """The error rates and powers that a sweep measured. Printing it gives the table of the powers needed.

    Attributes:
        rows: A dict for each scheme and power, with the columns of `results.csv` and a list `ber_per_user`.
            `pandas.DataFrame(results.rows)` takes it as it is.
        complete: Whether the sweep ran to its end.
        without_pa: The schemes that had no amplifier, so that their consumed power means nothing.

    Example:
        >>> results = sweep(["wf"], power_db=[0, 5, 10], num_users=2, num_antennas=32, out="run")
        >>> 0 < tp.SweepResults.load("run").power_at("wf", 1e-2) < 10
        True
    """

    def __init__(
        self, rows: Iterable[Mapping[str, Any]], *, complete: bool = True, without_pa: Sequence[str] = ()
    ) -> None:
        self.rows, self.complete, self.without_pa = [dict(row) for row in rows], complete, list(without_pa)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Read a sweep's folder, as far as the sweep has come."""
        state = read_record(Path(folder).expanduser(), "sweep")["state"]
        return cls(**state.get("results", {"rows": [], "complete": False}))

    @property
    def schemes(self) -> list[str]:
        """The labels, in the sweep's order."""
        return list(dict.fromkeys(row["scheme"] for row in self.rows))

    def curve(self, scheme: str, column: str) -> list[Any]:
        """One column of one scheme's rows, by rising power."""
        check_choice("scheme", scheme, self.schemes)
        check_choice("column", column, self.rows[0])
        return [row[column] for row in self.rows if row["scheme"] == scheme]

    def power_at(self, scheme: str, ber: float, kind: PowerKind = "available") -> float | None:
        """The power in dB at which a scheme reaches an error rate, interpolated on log(−log BER).

        It is `None` unless two points with errors bracket that rate: nothing is extrapolated.
        """
        check_choice("kind", kind, POWER_KINDS)
        found = crossing(
            self.curve(scheme, f"{kind}_db"), self.curve(scheme, "ber"), check_number("ber", ber, "(0, 1)")
        )
        return found if has_power(self, scheme, kind) else None

    def value_at(self, scheme: str, ber: float, column: str) -> float | None:
        """Another column, such as `"aclr_db"`, at the power where a scheme reaches an error rate."""
        values, power = self.curve(scheme, column), self.power_at(scheme, ber)
        return None if power is None else float(np.interp(power, self.curve(scheme, "available_db"), values))

    def plot(self, kind: PowerKind = "available", ax: "Axes | None" = None) -> "Axes":
        """Draw BER against a power, with the 95% intervals. A point with no errors shows its upper bound.

        On a wideband link, the points whose ACLR is below 45 dB are crossed out.

        Args:
            kind: The power on the horizontal axis.
            ax: Axes to draw on. By default they are those of a new figure: `ax.figure.savefig(...)` saves it.
        """
        from torchprecode.io._figures import draw_curves  # matplotlib is slow to import

        check_choice("kind", kind, POWER_KINDS)
        columns, curves = (f"{kind}_db", "ber", "ber_low", "ber_high", "aclr_db"), {}
        for scheme in self.schemes:
            rows = [row for row in self.rows if row["scheme"] == scheme and has_power(self, scheme, kind)]
            curves[scheme] = [[row.get(column, math.nan) for row in rows] for column in columns]
        return draw_curves(curves, kind, ax)

    def plot_spectrum(self, power_db: float | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the spectra of a wideband sweep behind the amplifiers, with the limit of 45 dB.

        Args:
            power_db: One of the sweep's powers. By default each scheme has that with the BER nearest to 1e-3.
            ax: As for `plot`.
        """
        from torchprecode.io._figures import draw_spectra

        return draw_spectra(self._operating_points(power_db), ax)

    def plot_peaks(self, power_db: float | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the distribution of the peak-to-average ratio. The arguments are as for `plot_spectrum`."""
        from torchprecode.io._figures import draw_peaks

        return draw_peaks(self._operating_points(power_db), ax)

    def __str__(self) -> str:
        width = max(map(_columns, ["scheme", *self.schemes]))
        leaks = all("aclr_db" in row for row in self.rows) and bool(self.rows)
        headings = [*POWER_KINDS, *["ACLR"] * leaks]
        lines = [
            " " * width
            + "".join(f"power in dB for BER {name}".rjust(33) + " " * 11 * leaks for name in TARGETS),
            "scheme".ljust(width) + "".join(f"{name:>11}" for name in headings * len(TARGETS)),
        ]
        for scheme in self.schemes:
            cells = [
                self.power_at(scheme, ber, kind)
                if kind in POWER_KINDS
                else self.value_at(scheme, ber, "aclr_db")
                for ber in TARGETS.values()
                for kind in headings
            ]
            lines.append(
                _padded(scheme, width) + "".join("-".rjust(11) if p is None else f"{p:11.2f}" for p in cells)
            )
        short = [name for name in self.schemes if None in (self.power_at(name, b) for b in TARGETS.values())]
        if short:
            lines.append("-: no two powers with errors lie either side of that BER. These curves span:")
            lines += [f"   {_padded(scheme, width)}  {self._span(scheme)}" for scheme in short]
        return "\n".join(map(str.rstrip, lines))

    def _operating_points(self, power_db: float | None) -> list[dict[str, Any]]:
        if not has_spectra(self):
            raise ValueError("expected the results of a sweep with a waveform, got some without spectra")
        if power_db is not None:
            check_choice("power_db", power_db, sorted({row["available_db"] for row in self.rows}))
            return [row for row in self.rows if row["available_db"] == power_db]
        curves = ([row for row in self.rows if row["scheme"] == scheme] for scheme in self.schemes)
        return [min(rows, key=lambda row: abs(math.log10(row["ber"] + 1e-30) + 3)) for rows in curves]

    def _span(self, scheme: str) -> str:
        points = [
            f"{f'BER {ber:.1e}' if ber else 'no errors'} at {power:g} dB"
            for ber, power in zip(self.curve(scheme, "ber"), self.curve(scheme, "available_db"), strict=True)
        ]
        return " to ".join(dict.fromkeys([points[0], points[-1]]))


def has_power(results: SweepResults, scheme: str, kind: str) -> bool:
    return kind != "consumed" or scheme not in results.without_pa


def has_spectra(results: SweepResults) -> bool:
    return bool(results.rows) and all("spectrum_db" in row for row in results.rows)


def _columns(text: str) -> int:
    """The width in a terminal, where a Chinese character takes two columns and an accent none."""
    return sum(
        1 + (unicodedata.east_asian_width(char) in "WF") for char in text if not unicodedata.combining(char)
    )


def _padded(text: str, width: int) -> str:
    return text + " " * (width - _columns(text))
