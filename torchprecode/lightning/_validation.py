"""The curves of a network and of its baselines over the powers of a validation or a test."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import nn

from torchprecode._checks import brief, check_choice
from torchprecode._registry import named
from torchprecode.config._objects import is_checkpoint
from torchprecode.config._options import parse_spec
from torchprecode.config._settings import Schemes
from torchprecode.learned._measurement import Measurement
from torchprecode.lightning._measuring import context_of, measure_baseline
from torchprecode.lightning._own import ask_again, is_placeholder, name_of_own, placeholder
from torchprecode.link.metrics._curves import POWER_KINDS, crossing
from torchprecode.precoders._scheme import is_scheme
from torchprecode.results._labels import slug
from torchprecode.study._schemes import NamedScheme, SchemeContext, named_scheme, with_labels

Readings = dict[str, np.ndarray]  # each quantity has one entry per channel

_MAX_POWERS, _POWER_BINS = 32, 9


def readings_of(measured: Measurement) -> Readings:
    rates = measured.rates
    values = {
        "available": measured.power,
        "radiated": measured.radiated,
        "consumed": measured.consumed,
        "sum_rate": rates.sum(-1),
        "fair_rate": rates.log().mean(-1).exp(),
    }
    if measured.constellation is not None:
        values["ber"] = measured.ber.mean(-1)
    if measured.band_powers is not None and measured.spectrum is not None:
        values |= {"bands": measured.band_powers, "spectrum": measured.spectrum, "aclr_db": measured.aclr_db}
    return {name: value.detach().cpu().double().numpy() for name, value in values.items()}


@dataclass(frozen=True)
class Curve:
    """The readings of one scheme.

    Attributes:
        channels: The readings of all channels.
        points: The means of the readings at each power, in the order of the powers.
    """

    channels: Readings
    points: Readings

    @classmethod
    def of(cls, batches: list[Readings]) -> "Curve":
        names = [name for name in batches[0] if all(name in batch for batch in batches)]
        channels = {name: np.concatenate([batch[name] for batch in batches]) for name in names}
        levels = np.log(channels["available"])
        if len(np.unique(levels)) > _MAX_POWERS:  # the user's own data may have a power for each channel
            levels = np.digitize(levels, np.histogram_bin_edges(levels, _POWER_BINS)[:-1])
        groups = [levels == level for level in np.unique(levels)]
        points = {name: np.stack([channels[name][group].mean(0) for group in groups]) for name in names}
        return cls(channels, points)

    def needed_db(self, kind: str, target_ber: float) -> float | None:
        """The power of this kind at which the BER falls through the target."""
        if "ber" not in self.points:
            return None
        sends = self.points[kind] > 0
        power_db = 10 * np.log10(self.points[kind][sends])
        return crossing(power_db.tolist(), self.points["ber"][sends].tolist(), target_ber)


def summary(own: Curve, baselines: Mapping[str, Curve], target_ber: float) -> dict[str, float]:
    """The numbers that are logged for the network's curve, and its comparison with each baseline."""
    rates = {name: own.channels[name].mean() for name in ("sum_rate", "fair_rate")}
    logged = {f"{name}_bits": rate for name, rate in rates.items()}
    if "ber" in own.points:
        logged["log10_ber"] = np.log10(own.points["ber"] + 1e-30).mean()
    if "bands" in own.points:
        below, within, above = own.points["bands"].T
        logged["aclr_db"] = -10 * math.log10((np.maximum(below, above) / within).max() + 1e-20)
        logged["worst_aclr_db"] = own.channels["aclr_db"].min()
    for label, baseline in baselines.items():
        for name, rate in rates.items():
            if (other := baseline.channels[name].mean()) > 0:
                logged[f"{name}_ratio/{slug(label)}"] = rate / other
        for kind in POWER_KINDS:
            needed, other = (curve.needed_db(kind, target_ber) for curve in (own, baseline))
            if needed is not None and other is not None:
                logged[f"gap_db/{slug(label)}/{kind}"] = needed - other
    return {name: float(value) for name, value in logged.items()}


def curves_of(batches: Iterable[Mapping[str, Readings]]) -> dict[str, Curve]:
    """The curve of each scheme, from the readings of each scheme on each batch."""
    by_scheme = defaultdict(list)
    for batch in batches:
        for label, readings in batch.items():
            by_scheme[label].append(readings)
    return {label: Curve.of(readings) for label, readings in by_scheme.items()}


class Baselines:
    """The schemes with which a network is compared. They run again only if a batch has changed."""

    def __init__(self, schemes: Schemes | None) -> None:
        labelled = with_labels(schemes, "baselines") if schemes else []
        self._schemes = {str(label): _checked(label, each) for label, each in labelled}
        self._was_dict = isinstance(schemes, Mapping)
        self._known: dict[Any, tuple[Any, dict[str, Readings]]] = {}

    def description(self) -> list[str] | dict[str, str]:
        """The baselines as a checkpoint stores them."""
        texts = {
            label: scheme if isinstance(scheme, str) else placeholder(name_of_own(scheme))
            for label, scheme in self._schemes.items()
        }
        return texts if self._was_dict else list(texts.values())

    def built_for(self, context: SchemeContext) -> list[NamedScheme]:
        for scheme in filter(is_placeholder, self._schemes.values()):
            ask_again("baselines", scheme)
        return [named_scheme(label, scheme, context) for label, scheme in self._schemes.items()]

    def readings(self, measured: Measurement, place: Any) -> dict[str, Readings]:
        """The readings of each baseline on the batch that was measured. `place` identifies this batch."""
        batch = dict(measured.batch)
        tensors = (batch[name].cpu().resolve_conj() for name in ("s", "h", "estimate", "power", "error_var"))
        digest = [hash(tensor.numpy().tobytes()) for tensor in tensors]
        if place not in self._known or self._known[place][0] != digest:
            baselines = self.built_for(context_of(batch, measured.pa))
            readings = {
                each.label: readings_of(measure_baseline(each, batch, measured.seed)) for each in baselines
            }
            self._known[place] = digest, readings
        return self._known[place][1]

    def forget(self) -> None:
        self._known.clear()


def _checked(label: str, scheme: Any) -> Any:
    """Check what does not depend on the data. A module is copied, so that the training cannot change it."""
    if isinstance(scheme, str):
        name, _ = parse_spec(scheme)
        if not is_checkpoint(name) and not is_placeholder(scheme):
            check_choice("baseline", name, [*named("scheme"), "FILE.pt"])
        return str(scheme)
    if not is_scheme(scheme):
        raise TypeError(
            f"baseline {label}: expected a name or a callable (s, h, power), got {brief(scheme)}; give a "
            "precoder class as in PerChannel(LRCE)"
        )
    return copy.deepcopy(scheme).eval() if isinstance(scheme, nn.Module) else scheme
