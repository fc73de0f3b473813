"""A sweep's results as CSV files."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from torchprecode._files import write_or_set_aside
from torchprecode.io._results import SweepResults


def write_tables(results: SweepResults, folder: Path) -> None:
    """Write `results.csv`, with a row for each scheme and power, and `users.csv`, which adds the user."""
    points, users = [], []
    for row in results.rows:
        point = row | {"scheme": as_text(row["scheme"])}
        place = {name: point[name] for name in ("scheme", "available_db")}
        users += [place | {"user": user, "ber": ber} for user, ber in enumerate(point.pop("ber_per_user"))]
        points.append({name: value for name, value in point.items() if not isinstance(value, list)})
    if points:
        _write(folder / "results.csv", points)
        _write(folder / "users.csv", users)


def _write(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0])
    writer.writeheader()
    writer.writerows(rows)
    content = text.getvalue()  # without a byte-order mark, Excel takes all but ASCII for the local code page
    write_or_set_aside(
        path, content.encode("ascii" if content.isascii() else "utf-8-sig", "backslashreplace")
    )


def as_text(label: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{label}" if label.lstrip().startswith(("=", "+", "-", "@")) else label
