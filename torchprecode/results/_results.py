"""The results of a sweep."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from torchprecode._checks import check_choice
from torchprecode.config._targets import joined_targets
from torchprecode.link._measures import is_from_stream
from torchprecode.results._columns import DETAILS, title_of
from torchprecode.results._estimates import measures_in
from torchprecode.results._layout import html_paragraph
from torchprecode.results._plots import Plots
from torchprecode.results._readings import given_target, searched_targets, targets_of
from torchprecode.results._summary import listed_powers, measure_table, needed_table, summary_of
from torchprecode.runs._folder import read_record

if TYPE_CHECKING:
    from pandas import DataFrame

_STREAM_NOTE = "The ACLR of an NR carrier is measured on the stream, at one and two channel bandwidths."
_REGROWTH_NOTE = "counts only the amplifiers' spectral regrowth, and not the sidelobes of the OFDM symbols."


class SweepResults(Plots):
    """The results of a sweep. Printing them, or showing them in a notebook, gives the main tables.

    A method that takes a scheme requires the scheme to have exactly one curve. If the sweep varied something,
    first `select` one value of each varied parameter.

    Attributes:
        rows: One dict per point, with the columns of `results.csv` and lists such as `ber_per_user`.
        complete: Whether the sweep ran to its end.
        without_pa: The curves that ran without an amplifier. Their consumed power has no meaning.
        varied: The names of the varied columns. A row has `None` in a column that does not apply to it.
        target_ber: The bit error rates that the sweep searched for.
        target_rate: The fair rates that the sweep searched for.
        target_sum_rate: The sum rates that the sweep searched for.
        about_rates: Whether the tables and the default figures show rates. They do for Gaussian symbols, for
            a target rate, and for a scheme with a rate objective. Set it to see the rates of any sweep.
        listed_db: The available powers that the sweep listed, as opposed to the powers that a search chose.
            `None` stands for all powers.
        notes: Sentences that are printed below the tables, such as how many users count as covered.

    Example:
        >>> results = sweep(["wf"], [0, 5, 10], num_users=2, vary={"num_antennas": [32, 64]}, out="run")
        >>> 0 < tp.SweepResults.load("run").select(num_antennas=32).power_at("wf", 1e-2) < 10
        True
    """

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Read the results in a sweep's folder. The sweep need not have finished."""
        state = read_record(Path(folder).expanduser(), "sweep")["state"]
        try:
            return cls(**vars(results_of(state))) if state else cls([], complete=False)
        except (KeyError, TypeError) as error:
            raise ValueError(
                f"{folder}: expected a sweep's results, got a damaged record ({error!r})"
            ) from None

    def to_pandas(self) -> "DataFrame":
        """Return the table of `results.csv`. For the required powers, use `DataFrame(results.needed())`."""
        try:
            from pandas import DataFrame
        except ImportError as error:
            raise ImportError("to_pandas needs pandas: pip install pandas") from error
        return DataFrame(table_of(self))

    def to_latex(
        self,
        ber: float | None = None,
        *,
        rate: float | None = None,
        sum_rate: float | None = None,
        column: str | None = None,
    ) -> str:
        """Return a table as a LaTeX `tabular`, which requires no package.

        By default it is the table of the powers that the targets of `needed` require. For a study of rates
        without a search, it is the fair rate at each power. A star marks a point that misses its ACLR limit.

        Args:
            ber: Give the powers that this bit error rate requires.
            rate: Give the powers that this fair rate requires.
            sum_rate: Give the powers that this sum rate requires.
            column: Give this measure, such as `"sum_rate"`, at each listed power and varied value.
        """
        target = given_target(self, ber, rate, sum_rate)
        if column is None and target is None and self.about_rates and not searched_targets(self):
            column = "fair_rate"
        if column is None:
            return needed_table(self, targets_of(self, target)).latex()
        if target is not None:
            raise ValueError("expected either a target or a column, got both")
        check_choice("column", column, measures_in(self.rows))
        if not (powers := listed_powers(self)):
            raise ValueError("column: expected a sweep with listed powers, got only the points of a search")
        return measure_table(self, column, powers).latex()

    def __repr__(self) -> str:
        parts = [*(table.text() for table in summary_of(self)), "\n".join(self.notes)]
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in summary_of(self)) + html_paragraph(self.notes)


def results_of(state: Mapping[str, Any]) -> SweepResults:
    """Return the results that the saved state of a sweep holds."""
    varied = list(state["varied"])
    rows = []
    without_pa = []
    for curve in state["curves"]:
        values = {name: curve["values"].get(name) for name in varied}
        rows += [{"scheme": curve["scheme"], **values, **row} for row in curve["rows"]]
        if not curve["amplified"]:
            without_pa.append(title_of(curve["scheme"], values))
    curves = state["curves"]
    targets: dict[str, Any] = joined_targets(state)
    listed_db = sorted({power for curve in curves for power in curve.get("listed", ())})
    return SweepResults(
        rows,
        complete=all(curve["complete"] for curve in curves),
        without_pa=without_pa,
        varied=varied,
        about_rates=any(curve.get("about_rates") for curve in curves),
        notes=_notes(curves, "coverage") + _notes(curves, "predistortion") + _aclr_notes(rows),
        listed_db=listed_db if any(targets.values()) else None,
        **targets,
    )


def _aclr_notes(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return what the ACLR of these rows counts."""
    on_stream = {is_from_stream(row) for row in rows if row.get("aclr_db") is not None}
    if on_stream == {True}:
        return [_STREAM_NOTE]
    if on_stream == {False}:
        return [f"The ACLR {_REGROWTH_NOTE}"]
    return [_STREAM_NOTE, f"The ACLR of the other waveforms {_REGROWTH_NOTE}"] if on_stream else []


def _notes(curves: Sequence[Mapping[str, Any]], topic: str) -> list[str]:
    """Return each sentence on the topic once. If the sentences differ, each names its varied values."""
    values_by_sentence: dict[str | None, list[Mapping[str, Any]]] = {}
    for curve in curves:
        values_by_sentence.setdefault(curve.get(topic), []).append(curve["values"])
    notes = []
    for sentence, (first, *others) in values_by_sentence.items():
        if sentence is None:
            continue
        common = {
            name: value for name, value in first.items() if all(each.get(name) == value for each in others)
        }
        title = title_of(topic.capitalize(), common if len(values_by_sentence) > 1 else {})
        notes.append(f"{title}: {sentence}")
    return notes


def table_of(results: SweepResults) -> list[dict[str, Any]]:
    """Return the rows of `results.csv`, which has only the columns that are single values."""
    return [{name: value for name, value in row.items() if name not in DETAILS} for row in results.rows]
