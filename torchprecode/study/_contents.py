"""All curves that a folder holds, and how a sweep continues them.

A folder can be extended by schemes, powers, channels and varied values. All its scenarios agree except in the
varied parameters, and within a scenario a label means one scheme. No row of its table can therefore be
mistaken for another row.
"""

import copy
import warnings
from collections.abc import Mapping
from typing import Any

from torchprecode.config._objects import link_named
from torchprecode.config._options import parse_spec
from torchprecode.config._scenario import FILE_OPTIONS
from torchprecode.config._targets import joined_targets
from torchprecode.config._values import shown
from torchprecode.link.ofdm._waveform import implied_bandwidth_mhz
from torchprecode.results._columns import title_of
from torchprecode.results._results import SweepResults, results_of
from torchprecode.runs._identity import (
    DifferentRunError,
    DoubtfulRunError,
    Fingerprint,
    Identity,
    RefusalError,
    as_json,
    setting_differs,
)
from torchprecode.study._case import Case
from torchprecode.study._curve import Curve
from torchprecode.study._sweep import Sweep
from torchprecode.study._vary import WITH_OPTIONS

Entry = dict[str, Any]  # one curve, as the folder stores it

# The revision of the measurements, which each scenario records. Since 1, an NR carrier's stream is measured.
_REVISION = 1

# The settings on which each object depends.
_DEPENDS_ON = {
    "amplifier": {"pa", "predistort", "predistort_for"},
    "receiver": {"receiver"},
    "constellation": {"constellation"},
    "waveform": {"waveform"},
    "channel estimator": {"channel_estimator"},
    "channel data": {
        *("channel_model", "channel_file", "h", "h_estimate", *FILE_OPTIONS, "waveform"),
        *("coverage_db", "noise_figure_db"),
        *("num_users", "num_antennas", "seed", "target_errors", "target_precision"),
    },
}


class FolderContents:
    """The state of a folder, with the curves of one sweep in it."""

    def __init__(self, sweep: Sweep, resume_anyway: bool) -> None:
        self._sweep = sweep
        self._resume_anyway = resume_anyway
        self._state: dict[str, Any] = {}
        self._entries: dict[Curve, Entry] = {}

    def check_record(self, record: Mapping[str, Any]) -> list[str]:
        """Refuse a folder that this sweep cannot extend. Returns the objects that it records only in part."""
        try:
            return _Merge(self._sweep, record["state"], self._resume_anyway).partly_recorded
        except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
            raise RefusalError(f"has a damaged record ({error!r})") from None

    def resume(self, state: Mapping[str, Any]) -> None:
        """Continue from the state of a folder whose record has passed `check_record`."""
        merge = _Merge(self._sweep, state, self._resume_anyway)
        self._state, self._entries = merge.state, merge.entries
        for name, omitted in merge.outdated.items():
            warnings.warn(
                f"resume_anyway: the results of {name} now include stored results that an earlier release "
                f"computed without {omitted}",
                stacklevel=2,
            )
        for curve, entry in self._entries.items():
            curve.start(entry.get("points"))

    def state(self) -> dict[str, Any]:
        for curve, entry in self._entries.items():
            rows = curve.sums.rows()
            if entry.get("rows") is not rows:  # the curve has changed since the last call
                entry.update(points=curve.sums.state(), rows=rows, complete=not curve.sums.unfinished.any())
                entry["listed"] = curve.listed_powers()
        return self._state

    def results(self) -> SweepResults:
        return results_of(self.state())

    def config(self, state: Mapping[str, Any]) -> dict[str, Any]:
        """The sweep's config, extended by the schemes, listed powers and varied values in the folder."""
        merged = _Merge(self._sweep, state, self._resume_anyway).state
        config = self._sweep.config()
        config["schemes"] = list(merged["schemes"].values())
        for column, values in config.get("vary", {}).items():
            held = (entry["values"].get(column) for entry in merged["curves"])
            values[:] = dict.fromkeys([*(value for value in held if value is not None), *values])
        if not self._sweep.settings.targets:
            unit = "dbm" if "power_dbm" in config else "db"
            powers = set(config[f"power_{unit}"])
            for entry in state.get("curves", ()):
                points = zip(entry["points"]["powers"], entry["points"]["roles"], strict=True)
                listed = [power for power, role in points if role == "listed"]
                if unit == "dbm":  # only a point that has begun has a row with its power in dBm
                    listed = [row["available_dbm"] for row in entry["rows"] if row["available_db"] in listed]
                powers.update(listed)
            config[f"power_{unit}"] = sorted(powers)
        return config


class _Merge:
    """A saved state with a sweep added to it. It changes neither, and raises if the two conflict.

    Attributes:
        state: The merged state.
        entries: The entry of each of the sweep's curves in that state.
        partly_recorded: The objects of which an earlier release recorded too little to confirm them. They
            keep their old fingerprints, so that every run warns of them until the user vouches for them.
        outdated: The schemes that an earlier release ran in another way, each with what it left out.
    """

    def __init__(self, sweep: Sweep, saved: Mapping[str, Any], resume_anyway: bool) -> None:
        self._sweep = sweep
        self._resume_anyway = resume_anyway
        self._defaults = sweep.cases[0].identity.defaults
        self._varied = {**saved.get("varied", {}), **sweep.varied}
        self._scenarios = list(saved.get("scenarios", ()))
        self.partly_recorded: list[str] = []
        self.outdated: dict[str, str] = {}
        self.entries: dict[Curve, Entry] = {}

        if any(case.source.link.measures_stream for case in sweep.cases):
            _check_measured_on_stream(self._scenarios)
        saved_entries = [dict(entry) for entry in saved.get("curves", ())]
        for case, scenario in zip(sweep.cases, self._place_cases(), strict=True):
            held = [entry for entry in saved_entries if entry["scenario"] == scenario]
            for curve in case.curves:
                entry = self.entries[curve] = self._entry_for(curve, case.identity, held)
                values = entry["values"] | curve.values
                entry.update(sweep.summary(curve), values=values, scenario=scenario)

        curves = self._in_order(saved_entries)
        for entry in curves:
            entry["values"] = self._implied_values(entry) | entry["values"]
        texts = {**saved.get("schemes", {}), **sweep.schemes()}
        self.state: dict[str, Any] = {
            "varied": self._varied,
            **joined_targets(saved, sweep.settings.as_dict()),
            "schemes": {entry["scheme"]: texts[entry["scheme"]] for entry in curves},
            "figures": list(dict.fromkeys([*saved.get("figures", ()), *(sweep.settings.figures or ())])),
            "scenarios": self._scenarios,
            "curves": curves,
        }

    def _place_cases(self) -> list[int]:
        """The index of each case among the folder's scenarios, to which new scenarios are appended."""
        places = {}
        for index, scenario in enumerate(self._scenarios):
            case, changed = self._nearest_case(scenario["settings"])
            objects = self._checked_objects(scenario["objects"], case.identity, changed)
            if not changed:
                places[case] = index
                self._scenarios[index] = _scenario(case, objects)
        for case in self._sweep.cases:
            if case not in places:
                places[case] = len(self._scenarios)
                self._scenarios.append(_scenario(case, as_json(case.identity.objects)))
        return [places[case] for case in self._sweep.cases]

    def _nearest_case(self, settings: Mapping[str, Any]) -> tuple[Case, set[str]]:
        """The case nearest to a saved scenario, and the settings that differ, all of which must be varied."""
        theirs = _with_options_apart(settings, self._defaults)
        unknown = {"channels"} - settings.keys()  # in format 1, the digest of the channels covers this
        varied = set(self._varied.values())
        candidates = []
        for case in self._sweep.cases:
            ours = _with_options_apart(as_json(case.identity.settings), self._defaults)
            changed = [
                key for key in ours | theirs if ours.get(key) != theirs.get(key) and key not in unknown
            ]
            conflicts = [key for key in changed if not {key, key.partition(".")[0]} & varied]
            candidates.append((conflicts, changed, ours, case))
        conflicts, changed, ours, case = min(candidates, key=lambda each: (len(each[0]), len(each[1])))
        if conflicts:
            key = conflicts[0]
            raise DifferentRunError(setting_differs(key, theirs.get(key), ours.get(key)))
        return case, {key.partition(".")[0] for key in changed}

    def _checked_objects(
        self, saved: Mapping[str, Fingerprint], identity: Identity, changed: set[str]
    ) -> dict[str, Fingerprint]:
        """Check the objects whose settings have not changed, and return the fingerprints to store."""
        objects = dict(identity.objects)
        for name in {**saved, **identity.objects}:
            if changed & _DEPENDS_ON[name]:
                continue
            if name in saved:
                objects[name] = self._checked(name, saved[name], identity.objects.get(name, {}), identity)
            elif not self._resume_anyway:
                raise DoubtfulRunError(f"it has no record of a {name} of your own class")
        return objects

    def _checked(self, name: str, saved: Fingerprint, ours: Fingerprint, identity: Identity) -> Fingerprint:
        if identity.check(name, saved, self._resume_anyway):
            return ours
        self.partly_recorded.append(name)
        return saved

    def _entry_for(self, curve: Curve, identity: Identity, held: list[Entry]) -> Entry:
        """The curve's saved entry in its scenario, or a new entry. Another label's entry never serves."""
        label = curve.named_scheme.label
        title = title_of(label, curve.options)
        name, ours = f"scheme {title}", identity.schemes[title]
        same_label = [entry for entry in held if entry["scheme"] == label]
        found = [entry for entry in same_label if entry["options"] == curve.options]
        if not found:  # an option that is varied now may have had the same value before, or the reverse
            found = [entry for entry in same_label if identity.has_scheme(name, entry["fingerprint"])]
        if not found:
            return {"fingerprint": ours, "options": curve.options, "values": {}}

        entry = found[0]
        if identity.is_outdated(name, entry["fingerprint"]):
            self.outdated[name] = identity.omitted[name]
        entry["fingerprint"] = self._checked(name, entry["fingerprint"], ours, identity)
        entry["options"] = curve.options or entry["options"]
        if channels := curve.excess_channels(entry["points"]):
            raise DifferentRunError(setting_differs("channels", channels, curve.sums.max_channels))
        copy.copy(curve.sums).restore(entry["points"])  # so that damage shows before the folder is changed
        return entry

    def _in_order(self, saved_entries: list[Entry]) -> list[Entry]:
        """All entries: in the sweep's order if it has all the saved curves, or else with new curves last."""
        ours = [self.entries[curve] for curve in self._sweep.curves]
        saved_ids = {id(entry) for entry in saved_entries}
        if saved_ids <= {id(entry) for entry in ours}:
            return ours
        return saved_entries + [entry for entry in ours if id(entry) not in saved_ids]

    def _implied_values(self, entry: Entry) -> dict[str, Any]:
        """The varied parameters' values in an entry's scenario, whose own run may not have varied them."""
        saved = self._scenarios[entry["scenario"]]["settings"]
        settings = _with_options_apart(saved, self._defaults, keep_text=True)
        return {name: shown(settings[path]) for name, path in self._varied.items() if path in settings}


def _scenario(case: Case, objects: Mapping[str, Fingerprint]) -> dict[str, Any]:
    return {"settings": as_json(case.identity.settings), "objects": objects, "revision": _REVISION}


def _check_measured_on_stream(scenarios: list[Mapping[str, Any]]) -> None:
    """Refuse an NR carrier whose ACLR was measured, and whose precoders were fitted, without its stream."""
    for scenario in scenarios:
        waveform = scenario["settings"].get("waveform")
        ofdm = None if "revision" in scenario else link_named(waveform).context().get("ofdm")
        if ofdm is not None and (ofdm.bandwidth_mhz or implied_bandwidth_mhz(ofdm)):
            raise RefusalError(
                "holds results on an NR carrier whose ACLR an earlier release measured on each OFDM symbol "
                "alone. The ACLR and the precoders' limits now apply to the stream, so old and new results "
                "must not be mixed (SweepResults.load still reads the old results)"
            )


def _with_options_apart(
    settings: Mapping[str, Any], defaults: Mapping[str, Any], keep_text: bool = False
) -> dict[str, Any]:
    """The settings, with each option as a setting of its own, such as `pa.smoothness`.

    The setting `pa` itself then holds only the amplifier's name, or with `keep_text` all its text.
    """
    found = {name: value for name, value in {**defaults, **settings}.items() if value is not None}
    for owner in WITH_OPTIONS.keys() & found.keys():
        name, options = parse_spec(str(found[owner]))
        found |= {f"{owner}.{option}": value for option, value in options.items()}
        if not keep_text:
            found[owner] = name
    return found
