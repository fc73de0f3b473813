"""The scenarios of a training, its validation and its test, and the split of stored channels among them."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from torchprecode._checks import brief, check_number
from torchprecode.config._scenario import FILE_SETTINGS, Scenario
from torchprecode.study._stored import Part

_ORIGINS = ("channel_model", "channel_file", "h")
_STORED_ESTIMATES = ("h_estimate", "estimate_file", "estimate_key")
_ALTERNATIVES = (("power_db", "power_dbm"), ("csi_error", "channel_estimator", *_STORED_ESTIMATES))
_PART_NAMES = ("training", "validation", "test")


def training_scenario(settings: Mapping[str, Any]) -> Scenario:
    scenario = Scenario.from_options(settings)
    for name in "power_db", "power_dbm":
        if len(powers := getattr(scenario, name) or ()) > 2:
            raise ValueError(f"{name}: expected a range [low, high], got {powers}")
    return scenario


def selects_channels(changes: Mapping[str, Any] | None) -> bool:
    """Whether the changes name other channels, or another variable or other users of the same file."""
    return changes is not None and any(changes.get(name) is not None for name in (*_ORIGINS, "key", "users"))


def is_stored(settings: Mapping[str, Any]) -> bool:
    return settings.get("h") is not None or settings.get("channel_file") is not None


def changed(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The settings `base` with some changes, and without the settings that the changes make obsolete."""
    obsolete: set[str] = set()
    for alternatives in _ALTERNATIVES:
        if not changes.keys().isdisjoint(alternatives):
            obsolete.update(alternatives)
    if any(changes.get(name) is not None for name in _ORIGINS):
        for name in "h_estimate", "estimate_file":
            if base.get(name) is not None and name not in obsolete:
                raise ValueError(
                    f"{name}: expected the estimates of the validation and test channels too, got none; give "
                    "them, or give these channels a csi_error"
                )
        obsolete.update(_ORIGINS)
        if changes.get("channel_file") is None:
            obsolete.update(FILE_SETTINGS)
        if is_stored(base) and not is_stored(changes):
            obsolete.update(["normalize", "coverage_db"])
    return {name: value for name, value in base.items() if name not in obsolete} | dict(changes)


def parts_of(split: Sequence[float] | None) -> dict[str, Part]:
    """The parts of the stored channels, by their names. A part with the fraction 0 is left out."""
    if split is None:
        return {}
    split = split.tolist() if isinstance(split, np.ndarray) else split
    expected = "the fractions for training, validation and optionally test, such as (0.8, 0.1, 0.1)"
    if not isinstance(split, Sequence) or isinstance(split, str) or len(split) not in (2, 3):
        raise ValueError(f"split: expected {expected}, got {brief(split)}")
    fractions = [check_number("split", fraction, "[0, 1)") for fraction in split]
    if not math.isclose(sum(fractions), 1, abs_tol=1e-6) or not fractions[0]:
        raise ValueError(f"split: expected {expected}, which sum to 1 and begin above 0, got {fractions}")
    ends = pairwise(end / sum(fractions) for end in accumulate(fractions, initial=0.0))
    parts = [Part(name, *each) for name, each in zip(_PART_NAMES, ends, strict=False)]
    return {part.name: part for part in parts if part.end > part.start}
