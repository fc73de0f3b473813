"""The figures of one run, or of an overlay of several runs."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torchprecode.config._targets import joined_targets
from torchprecode.link.metrics._curves import POWER_KINDS
from torchprecode.results._columns import figure_axes
from torchprecode.results._curves import curves_of, has_column, has_units, power_column
from torchprecode.results._plots import has_spectra
from torchprecode.results._readings import searched_targets
from torchprecode.results._results import SweepResults
from torchprecode.results._table_reader import read_table
from torchprecode.runs._folder import holds_a_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_CURVES = 48  # A figure with more curves is drawn only if the user asks for it.


def write_figures(
    results: SweepResults, folder: Path, asked: Sequence[str] = (), *, intervals: bool = True
) -> dict[str, "Figure"]:
    """Write the usual figures and the figures that are `asked` for as `y:x`, and return them by name."""
    from torchprecode.results._figures import save_figure  # matplotlib is slow to import

    pairs = [figure_axes(text, results.varied) for text in asked] + _usual_pairs(results)
    axes = {}
    if len(curves_of(results)) <= _MAX_CURVES:
        if has_column(results, "ber") or not results.about_rates:
            for kind in POWER_KINDS:
                axes[f"ber_{kind}"] = results.plot(kind, y="ber", intervals=intervals)
        if results.about_rates:
            pairs = _rate_pairs(results) + pairs
            if has_column(results, "rate_histogram"):
                axes["rates"] = results.plot_rates()
            if has_column(results, "aclr_histogram") and has_column(results, "aclr_limit_db"):
                axes["aclr"] = results.plot_aclr()
        if has_spectra(results):
            axes["spectrum"] = results.plot_spectrum()
            axes["peaks"] = results.plot_peaks()
    for x, y in dict.fromkeys(pairs):
        file_name = re.sub(r"[^\w.]", "_", f"{y}_vs_{x}")[:120]
        axes[file_name] = results.plot(x=x, y=y, intervals=intervals)

    figures: dict[str, Any] = {name: ax.figure for name, ax in axes.items()}
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        save_figure(figure, folder / name)
    return figures


def _rate_pairs(results: SweepResults) -> list[tuple[str, str]]:
    """Return x and y of the figures of the rates against the powers."""
    powers = [power_column(results, kind) for kind in POWER_KINDS]
    pairs = [(power, "fair_rate") for power in powers] + [(powers[0], "sum_rate")]
    if has_units(results):
        pairs += [(powers[0], "sum_mbps"), ("consumed_w", "sum_mbps")]
    return pairs


def _usual_pairs(results: SweepResults) -> list[tuple[str, str]]:
    """Return x and y of one figure per varied parameter, unless that figure would have too many lines."""
    num_curves = len(curves_of(results))
    power = power_column(results)
    if searched_targets(results):
        y, num_powers = power, 1
    else:
        y = "fair_rate" if results.about_rates else "ber"
        num_powers = len({row[power] for row in results.rows})
    pairs = []
    for name in results.varied:
        num_values = len({row.get(name) for row in results.rows} | {None})
        if num_powers * num_curves / num_values <= _MAX_CURVES / 2:
            pairs.append((name, y))
    return pairs


def overlay(paths: Sequence[Path]) -> SweepResults:
    """Join the results in folders or tables. Each label starts with the part of its path that differs."""
    runs = {folder_of(path): _load(path) for path in paths}
    if len(runs) < len({path.resolve() for path in paths}):
        raise ValueError("expected each run once, got both a folder and its results.csv")
    levels = zip(*(place.parent.parts for place in runs), strict=False)
    common_depth = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))  # 0 across two drives
    rows = []
    without_pa = []
    listed_db: set[float] = set()
    notes = []
    for place, results in runs.items():
        if not results.rows:
            raise ValueError(
                f"{place}: expected a sweep with results, got one that stopped before its first result"
            )
        prefix = f"{Path(*place.parts[common_depth:])}: " if len(runs) > 1 else ""
        rows += [row | {"scheme": prefix + row["scheme"]} for row in results.rows]
        without_pa += [prefix + label for label in results.without_pa]
        listed_db.update(
            [row["available_db"] for row in results.rows] if results.listed_db is None else results.listed_db
        )
        notes += [prefix + note for note in results.notes]
    targets: dict[str, Any] = joined_targets(*map(vars, runs.values()))
    return SweepResults(
        rows,
        complete=all(run.complete for run in runs.values()),
        without_pa=without_pa,
        varied=list(dict.fromkeys(name for run in runs.values() for name in run.varied)),
        about_rates=any(run.about_rates for run in runs.values()),
        listed_db=sorted(listed_db),
        notes=notes,
        **targets,
    )


def folder_of(path: Path) -> Path:
    """Return where a run is. A `results.csv` stands for its folder, and any other path stands for itself."""
    path = path.resolve()
    return path.parent if path.name == "results.csv" else path


def _load(path: Path) -> SweepResults:
    if path.is_dir() and not holds_a_run(path) and (path / "results.csv").is_file():
        path = path / "results.csv"
    if not path.is_file():
        if path.suffix.lower() == ".csv" and not path.exists():
            raise FileNotFoundError(f"{path}: expected a sweep's results, got no such file")
        return SweepResults.load(path)
    rows, varied = read_table(path)
    if holds_a_run(folder_of(path)):  # The run's record holds facts that the table lacks, such as targets.
        results = SweepResults.load(folder_of(path))
        results.rows = rows
        results.varied = varied
        return results
    return SweepResults(rows, without_pa=["wf-no-pa", "wmmse-no-pa"], varied=varied)
