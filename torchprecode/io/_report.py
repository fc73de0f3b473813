"""The figures of one run, or of several laid over each other."""

from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torchprecode.io._results import SweepResults, has_spectra
from torchprecode.io._run_folder import holds_a_run
from torchprecode.io._table_reader import read_table
from torchprecode.link._curves import POWER_KINDS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_figures(results: SweepResults, folder: Path) -> dict[str, "Figure"]:
    """Write the figures that the results allow, and return them by their files' names."""
    from torchprecode.io._figures import save_figure  # matplotlib is slow to import

    figures: dict[str, Any] = {f"ber_{kind}": results.plot(kind).figure for kind in POWER_KINDS}
    if has_spectra(results):
        figures |= {"spectrum": results.plot_spectrum().figure, "peaks": results.plot_peaks().figure}
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        save_figure(figure, folder / name)
    return figures


def overlay(paths: Sequence[Path]) -> SweepResults:
    """The results in folders or tables as one, with each label led by what tells its run from the others."""
    runs = {folder_of(path): _load(path) for path in paths}
    if len(runs) < len({path.resolve() for path in paths}):
        raise ValueError("expected each run once, got both a folder and its results.csv")
    rows, without_pa = [], []
    levels = zip(*(place.parent.parts for place in runs), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))  # none, across two drives
    for place, results in runs.items():
        if not results.rows:
            raise ValueError(f"{place}: expected a sweep with results, got one that stopped before its first")
        prefix = f"{Path(*place.parts[shared:])}: " if len(runs) > 1 else ""
        rows += [row | {"scheme": prefix + row["scheme"]} for row in results.rows]
        without_pa += [prefix + label for label in results.without_pa]
    return SweepResults(rows, complete=all(run.complete for run in runs.values()), without_pa=without_pa)


def folder_of(path: Path) -> Path:
    """Where a run is: a `results.csv` stands for its folder, and any other path for itself."""
    path = path.resolve()
    return path.parent if path.name == "results.csv" else path


def _load(path: Path) -> SweepResults:
    if path.is_dir() and not holds_a_run(path) and (path / "results.csv").is_file():
        path = path / "results.csv"
    if not path.is_file():
        if path.suffix.lower() == ".csv" and not path.exists():
            raise FileNotFoundError(f"{path}: expected a sweep's results, got no such file")
        return SweepResults.load(path)
    rows = read_table(path)
    if holds_a_run(folder_of(path)):  # the record knows what the table does not say
        record = SweepResults.load(folder_of(path))
        return SweepResults(rows, complete=record.complete, without_pa=record.without_pa)
    return SweepResults(rows, without_pa=["wf-no-pa"])
