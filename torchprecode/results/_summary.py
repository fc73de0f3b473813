"""The tables that sum up a sweep: the powers that the targets need, and measures at the listed powers."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from torchprecode.config._targets import Target
from torchprecode.link._measures import is_from_stream
from torchprecode.link.metrics._curves import POWER_KINDS
from torchprecode.results._columns import MEASURES, THROUGHPUTS, title_of
from torchprecode.results._crossing import at_target, crossing_of
from torchprecode.results._curves import Curves, curves_of, has_column, has_units, power_column
from torchprecode.results._layout import MARK, Group, Table, width_of
from torchprecode.results._lines import Row
from torchprecode.results._readings import searched_targets, targets_of

_INTERVAL = "95% interval"
_LOWEST_ACLR = "min. ACLR"
_MAX_COLUMNS = 12  # with more, the varied values go into the rows, and a text is split into several tables
_NO_OVERHEAD = ", before the overhead of the cyclic prefix and pilots"


def summary_of(results: Curves) -> list[Table]:
    """Return the tables that printing shows. Measures at listed powers come before the required powers."""
    columns = ["fair_rate", "sum_rate"] if results.about_rates else []
    if has_units(results):
        columns = [*columns[:1], "sum_mbps", "consumed_w"]
    tables = []
    powers = listed_powers(results)
    for column in columns:
        for start in range(0, len(powers), _MAX_COLUMNS):
            if has_column(results, column):
                tables.append(measure_table(results, column, powers[start : start + _MAX_COLUMNS]))

    targets = targets_of(results)
    is_optional = results.about_rates and not searched_targets(results)
    curves = curves_of(results).values()
    if not is_optional or any(crossing_of(rows, target) for rows in curves for target in targets):
        tables.append(needed_table(results, targets))
    if any(map(is_from_stream, results.rows)):
        tables.append(limits_table(results, targets[-1] if targets else None))
    return tables


def listed_powers(results: Curves) -> list[float]:
    """Return the powers that a search did not choose, in the unit of the tables."""
    listed = results.listed_db
    rows = [row for row in results.rows if listed is None or row["available_db"] in listed]
    power = power_column(results)
    return sorted({row[power] for row in rows})


def measure_table(results: Curves, column: str, powers: Sequence[float]) -> Table:
    """Return a measure with a row per scheme, and a column per power and varied value."""
    power, unit = power_column(results), _unit_of(results)
    points = [row for rows in curves_of(results).values() for row in rows if row[power] in powers]
    across = [name for name in results.varied if all(row.get(name) is not None for row in points)]
    if len({tuple(row[name] for name in (power, *across)) for row in points}) > _MAX_COLUMNS:
        across = []

    by_title: dict[str, dict[tuple[str, float], Row]] = {}
    powers_by_group: dict[str, set[float]] = {}
    for row in points:
        title = title_of(
            row["scheme"], {name: row.get(name) for name in results.varied if name not in across}
        )
        group = title_of("", {name: row[name] for name in across}).removeprefix(", ")
        by_title.setdefault(title, {})[group, row[power]] = row
        powers_by_group.setdefault(group, set()).add(row[power])

    places = [(group, each) for group, found in powers_by_group.items() for each in sorted(found)]
    rows = {
        title: [_marked(found.get(place, {}), column) for place in places]
        for title, found in by_title.items()
    }
    widest = max((len(cell) for cells in rows.values() for cell in cells), default=0)
    groups = [
        _group(title, [f"{each:.12g} {unit}" for each in sorted(found)], widest)
        for title, found in powers_by_group.items()
    ]
    if has_column(results, "aclr_db"):
        groups.append(_group("", [_LOWEST_ACLR], 0))
        for title, found in by_title.items():
            rows[title].append(_lowest_aclr(found.values()))

    caption = re.sub(r"\$.*\$ ", "", MEASURES[column].replace("\n", " "))  # without the formula
    if column in THROUGHPUTS:
        caption += _NO_OVERHEAD
    return Table(groups, rows, caption, _mark_note(points))


def needed_table(results: Curves, targets: Sequence[Target]) -> Table:
    """Return the powers that the curves need. After a search, the table has their confidence intervals."""
    searched = bool(searched_targets(results))
    curves = curves_of(results)
    needed = {title: [at_target(rows, [], target) for target in targets] for title, rows in curves.items()}

    powers: dict[str, str] = {kind: power_column(results, kind) for kind in POWER_KINDS}
    others: dict[str, str] = {}
    if has_units(results):
        others |= {"consumed W": "consumed_w", "sum Mbit/s": "sum_mbps"}
    if results.about_rates and any(target.column != "fair_rate" for target in targets):
        others["fair rate"] = "fair_rate"
    if any("aclr_db" in row for row in results.rows):
        others["ACLR"] = "aclr_db"
    headings = [*powers, *others]
    if searched:
        headings.insert(1, _INTERVAL)

    def cell(row: Row, heading: str) -> str:
        if not row["reached"] and heading != "ACLR":
            return "not reached" if searched and heading == "available" else "-"
        if heading == _INTERVAL:
            return _interval(row, powers["available"])
        column = {**powers, **others}[heading]
        return _marked(row, column) if column == "aclr_db" else _number(row, column)

    rows = {
        title: [cell(row, heading) for row in found for heading in headings]
        for title, found in needed.items()
    }
    widths = dict.fromkeys(headings, 13 if searched else 11)
    if searched:
        widths[_INTERVAL] = max([16, *(len(each) + 2 for cells in rows.values() for each in cells)])
    groups = [Group(f"power in {_unit_of(results)} for {target}", widths, len(others)) for target in targets]

    missed = {
        title: [target for target, row in zip(targets, found, strict=True) if not row["reached"]]
        for title, found in needed.items()
    }
    remarks = {title: _spans(results, curves[title], each) for title, each in missed.items() if each}
    footnote = _footnote([target for each in missed.values() for target in each], searched)
    mark_note = _mark_note(row for found in needed.values() for row in found)
    return Table(groups, rows, mark_note=mark_note, footnote=footnote, remarks=remarks)


def limits_table(results: Curves, target: Target | None) -> Table:
    """Return what a lab checks on an NR carrier besides the array's ACLR, at the power that a target needs.

    A curve that does not reach the target is shown at its highest power.
    """
    power = f"power in {_unit_of(results)}"
    columns = {power: power_column(results), "worst antenna's ACLR": "antenna_aclr_db"}
    if has_column(results, "mask_margin_db"):
        columns["mask margin"] = "mask_margin_db"
    rows = {}
    for title, curve in curves_of(results).items():
        if is_from_stream(curve[-1]):
            point = at_target(curve, [], target) if target and crossing_of(curve, target) else curve[-1]
            rows[title] = [_number(point, column) for column in columns.values()]
            rows[title] += [_percent(point["noiseless_evm"]), _percent(curve[-1]["evm_limit"])]
    headings = [*columns, "EVM without noise", "EVM limit"]
    caption = f"Further measurements at {f'{target}, or else at ' if target else ''}the highest power"
    return Table([Group("", {heading: len(heading) + 3 for heading in headings})], rows, caption)


def _percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{100 * fraction:.1f}%"


def _unit_of(results: Curves) -> str:
    return "dBm" if has_units(results) else "dB"


def _group(title: str, headings: Sequence[str], widest_cell: int) -> Group:
    """Return columns of equal width that hold their cells, their headings and together their title."""
    width = max(widest_cell + 3, max(map(len, headings)) + 3, -(-(width_of(title) + 3) // len(headings)))
    return Group(title, dict.fromkeys(headings, width))


def _number(row: Row, column: str) -> str:
    value = row.get(column)
    if value is None:
        return "-"
    if column in ("ber", "ser"):
        return f"{value:.1e}"
    return f"{value:.3g}" if column.endswith("_w") and value < 1 else f"{value:.2f}"


def _marked(row: Row, column: str) -> str:
    return _number(row, column) + (MARK if row.get("misses_aclr") else "")


def _lowest_aclr(points: Iterable[Row]) -> str:
    limited = [row for row in points if row.get("aclr_limit_db") is not None]
    return _marked(min(limited, key=lambda row: row["aclr_db"]), "aclr_db") if limited else "-"


def _interval(row: Row, power: str) -> str:
    if row["available_low"] is None:
        return "-"
    offset_db = row[power] - row["available_db"]
    return f"{row['available_low'] + offset_db:.2f} to {row['available_high'] + offset_db:.2f}"


def _mark_note(points: Iterable[Mapping[str, Any]]) -> str:
    limits = sorted({row["aclr_limit_db"] for row in points if row.get("misses_aclr")})
    if not limits:
        return ""
    return f"{MARK} The ACLR is below the limit of {' or '.join(f'{limit:g}' for limit in limits)} dB."


def _footnote(missed: Sequence[Target], searched: bool) -> str:
    if not missed:
        return ""
    mark = "not reached" if searched else "-"
    if any(target.is_rate for target in missed):
        return f"{mark}: The curve does not rise through the target between two points. These curves cover:"
    return f"{mark}: The target BER does not lie between two points with bit errors. These curves cover:"


def _spans(results: Curves, rows: Sequence[Row], targets: Sequence[Target]) -> str:
    """Describe a curve in each kind of target, as in `BER 1.2e-01 at 0 dB to no errors at 20 dB`."""
    power, unit = power_column(results), _unit_of(results)
    spans = []
    for target in {target.column: target for target in targets}.values():
        known = [row for row in rows if row.get(target.column) is not None]
        if not known:
            spans.append(f"no {target.quantity}")
            continue
        shown = [known[0], known[-1]]
        if target.is_rate:  # a rate may fall again at high power
            shown.insert(1, max(known, key=lambda row: row[target.column]))
        ends = (f"{_level(row, target)} at {round(row[power], 3):g} {unit}" for row in shown)
        spans.append(" to ".join(dict.fromkeys(ends)))
    return "; ".join(spans)


def _level(row: Row, target: Target) -> str:
    if not target.is_rate and not row["ber"]:
        return "no errors"
    return f"{target.quantity} {_number(row, target.column)}"
