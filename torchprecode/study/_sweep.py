"""A sweep's plan and its state: what is left to do, and what is known so far."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields
from typing import Any

from torch import Tensor

from torchprecode._registry import options_of
from torchprecode._warnings import ConvergenceWarning
from torchprecode.io._identity import Identity
from torchprecode.io._results import SweepResults
from torchprecode.link._constellation import name_of
from torchprecode.link._ofdm import OFDM
from torchprecode.study._fingerprint import fingerprint, legacy_digests
from torchprecode.study._options import format_spec, with_label
from torchprecode.study._schemes import contenders
from torchprecode.study._settings import SweepSettings
from torchprecode.study._simulation import bytes_per_channel
from torchprecode.study._source import ChannelSource, generator_for
from torchprecode.study._spec import amplifier_of
from torchprecode.study._tally import Tally

_DEFAULT_CHANNELS = 16
_BATCH_BYTES, _MAX_BATCH = 2**26, 256  # a default batch is small beside what PyTorch itself takes
_NO_EFFECT = ("batch_size", "max_bytes", "channel_file")  # a file counts by its contents


class Sweep:
    """Checks all settings and opens all files, so that nothing is left to refuse once the work has begun."""

    def __init__(self, settings: SweepSettings) -> None:
        self.settings, self.source = settings, ChannelSource(settings)
        source, self.pa = self.source, amplifier_of(settings)

        default = _DEFAULT_CHANNELS
        if isinstance(source.origin, Tensor) and source.size:
            default = min(max(len(source.origin), default), source.size)
        self.max_channels = settings.channels or default
        if source.size is not None and self.max_channels > source.size:
            raise ValueError(
                f"channels: expected at most the {source.size} that there are, got {self.max_channels}"
            )

        if settings.target_errors or settings.target_precision:
            source.shuffle(self.max_channels, generator_for(-1, settings.seed))

        each = bytes_per_channel(source, settings)
        fitting = min(_BATCH_BYTES, settings.max_bytes) // each
        self.batch_size = min(settings.batch_size or max(1, min(fitting, _MAX_BATCH)), self.max_channels)
        needed = each * self.batch_size + getattr(source.origin, "working_bytes", 0)
        if needed > settings.max_bytes:
            raise ValueError(
                f"max_bytes: expected a batch of at most {settings.max_bytes} bytes, got {needed} for "
                f"{self.batch_size} channel(s); raise it, or lower the sizes, the powers or batch_size"
            )
        self.contenders = contenders(settings.schemes, source.stage(self.pa))
        self.tallies = [Tally(settings, source, self.max_channels) for _ in self.contenders]

    def steps(self, num_ranks: int) -> Iterator[tuple[int, int]]:
        """The first channel and the scheme of each step. It looks at the tallies as they fill."""
        waiting = [tally.channels[tally.running].min() for tally in self.tallies if tally.running.any()]
        for first in range(
            min(waiting, default=self.max_channels), self.max_channels, num_ranks * self.batch_size
        ):
            running = [index for index, tally in enumerate(self.tallies) if tally.running.any()]
            if not running:
                return
            yield from ((first, index) for index in running)

    def share(self, first: int, rank: int, num_ranks: int) -> range:
        """The channels of one rank in the step that begins at `first`. The last step is divided evenly."""
        end = min(first + num_ranks * self.batch_size, self.max_channels)
        size = -(-(end - first) // num_ranks)
        return range(first + rank * size, min(first + (rank + 1) * size, end))

    def progress(self) -> float:
        """The share of the work that is done or no longer needed."""
        left = sum((self.max_channels - tally.channels[tally.running]).sum() for tally in self.tallies)
        return 1 - left / (self.max_channels * len(self.tallies) * len(self.settings.power_db))

    def results(self) -> SweepResults:
        pairs = list(zip(self.contenders, self.tallies, strict=True))
        rows = [row for contender, tally in pairs for row in tally.rows(contender.label)]
        ideal = [contender.label for contender in self.contenders if contender.pa is None]
        return SweepResults(rows, complete=bool(self.progress() == 1), without_pa=ideal)

    def warn_of_shortfalls(self) -> None:
        """Name the points with unconverged solves, and those that ran out of channels before their target."""
        has_target = self.settings.target_errors or self.settings.target_precision
        for contender, tally in zip(self.contenders, self.tallies, strict=True):
            rows = tally.rows(contender.label)
            shortfalls: dict[str, Any] = {
                "some fits or vectors did not converge": [row["unconverged"] > 0 for row in rows],
                f"{self.max_channels} channels were too few for the target": ~tally.met & bool(has_target),
            }
            for what, where in shortfalls.items():
                if powers := [
                    f"{row['available_db']:g}" for row, bad in zip(rows, where, strict=True) if bad
                ]:
                    message = f"{contender.label}: {what} at {', '.join(powers)} dB"
                    warnings.warn(message, ConvergenceWarning, stacklevel=2)

    def config(self) -> dict[str, Any]:
        """The resolved settings, as `--config` reads them. Python objects can only be named."""
        config = self.settings.as_dict()
        config.update(channels=self.max_channels, num_users=self.source.num_users)
        config.update(num_antennas=self.source.num_antennas, constellation=name_of(self.source.constellation))
        if isinstance(waveform := config["waveform"], OFDM):
            config["waveform"] = format_spec("ofdm", options_of(waveform))
        config["pa"] = "none" if self.pa is None else config["pa"]
        if not isinstance(self.source.origin, Tensor):
            config["channel_model"] = config["channel_model"] or self.source.default_model
        if isinstance(schemes := config["schemes"], Mapping):
            config["schemes"] = [with_label(_plain(scheme), label) for label, scheme in schemes.items()]
        return {name: _plain(value) for name, value in config.items() if value is not None}

    def identity(self) -> Identity:
        """All that decides the results: the config, and the contents of the files and objects in it."""
        config = self.config()
        counted = [each for each in fields(self.settings) if each.name not in (*_NO_EFFECT, "schemes")]
        objects = {"channel data": self.source.origin, "amplifier": self.pa}

        def legacy() -> tuple[dict[str, Any], list[str]]:
            schemes = {f"scheme {each.label}": each.scheme for each in self.contenders}
            digests, missed = legacy_digests(objects | schemes)
            return {"schemes": config["schemes"], **digests}, missed

        return Identity(
            settings={each.name: config.get(each.name) for each in counted},
            objects={name: fingerprint(thing) for name, thing in objects.items()},
            schemes={
                each.label: fingerprint(each.scheme) | {"amplified": str(each.pa is not None)}
                for each in self.contenders
            },
            defaults={each.name: each.default for each in counted if each.default is not MISSING},
            legacy=legacy,
        )


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", None) == 1:
        return [_plain(item) for item in value]
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if hasattr(value, "__fspath__"):
        return str(value)
    return value if isinstance(value, str | int | float) else f"<{type(value).__name__} from Python>"
