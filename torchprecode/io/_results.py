"""The results of a sweep."""

import os
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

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

    def plot(self, kind: PowerKind = "available", ax: "Axes | None" = None) -> "Axes":
        """Draw BER against a power, with the 95% intervals. A point with no errors shows its upper bound.

        Args:
            kind: The power on the horizontal axis.
            ax: Axes to draw on. By default they are those of a new figure: `ax.figure.savefig(...)` saves it.
        """
        from torchprecode.io._figures import draw_curves  # matplotlib is slow to import

        check_choice("kind", kind, POWER_KINDS)
        columns = f"{kind}_db", "ber", "ber_low", "ber_high"
        curves = {
            scheme: [
                self.curve(scheme, column) if has_power(self, scheme, kind) else [] for column in columns
            ]
            for scheme in self.schemes
        }
        return draw_curves(curves, kind, ax)

    def __str__(self) -> str:
        width = max(map(_columns, ["scheme", *self.schemes]))
        lines = [
            " " * width + "".join(f"{f'power in dB for BER {name}':>33}" for name in TARGETS),
            "scheme".ljust(width) + "".join(f"{kind:>11}" for kind in POWER_KINDS * len(TARGETS)),
        ]
        for scheme in self.schemes:
            needed = [self.power_at(scheme, ber, kind) for ber in TARGETS.values() for kind in POWER_KINDS]
            lines.append(
                _padded(scheme, width) + "".join("-".rjust(11) if p is None else f"{p:11.2f}" for p in needed)
            )
        short = [name for name in self.schemes if None in (self.power_at(name, b) for b in TARGETS.values())]
        if short:
            lines.append("-: no two powers with errors lie either side of that BER. These curves span:")
            lines += [f"   {_padded(scheme, width)}  {self._span(scheme)}" for scheme in short]
        return "\n".join(lines)

    def _span(self, scheme: str) -> str:
        points = [
            f"{f'BER {ber:.1e}' if ber else 'no errors'} at {power:g} dB"
            for ber, power in zip(self.curve(scheme, "ber"), self.curve(scheme, "available_db"), strict=True)
        ]
        return " to ".join(dict.fromkeys([points[0], points[-1]]))


def has_power(results: SweepResults, scheme: str, kind: str) -> bool:
    return kind != "consumed" or scheme not in results.without_pa


def _columns(text: str) -> int:
    """The width in a terminal, where a Chinese character takes two columns and an accent none."""
    return sum(
        1 + (unicodedata.east_asian_width(char) in "WF") for char in text if not unicodedata.combining(char)
    )


def _padded(text: str, width: int) -> str:
    return text + " " * (width - _columns(text))
