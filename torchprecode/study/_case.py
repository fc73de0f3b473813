"""One scenario of a sweep, with one curve per scheme."""

import math
from dataclasses import MISSING, fields, replace
from functools import cache, cached_property, partial
from itertools import takewhile
from typing import Any

from torch import Tensor, nn

from torchprecode._registry import is_own, options_of
from torchprecode.config._objects import amplifier_of
from torchprecode.config._options import format_spec
from torchprecode.config._targets import TARGET_SETTINGS
from torchprecode.link.modulation._constellation import Constellation, name_of
from torchprecode.link.ofdm._indices import format_indices
from torchprecode.link.ofdm._waveform import OFDM
from torchprecode.precoders._scheme import class_of
from torchprecode.results._columns import title_of
from torchprecode.runs._fingerprint import fingerprint, is_ours, legacy_digests
from torchprecode.runs._identity import AMPLIFIED, FROM_PYTHON, Identity
from torchprecode.study._curve import Curve
from torchprecode.study._evaluator import Evaluator, GaussianEvaluator
from torchprecode.study._random import generator_for
from torchprecode.study._schemes import NamedScheme, named_scheme
from torchprecode.study._simulation import bytes_per_channel
from torchprecode.study._source import ChannelSource
from torchprecode.study._sums import CurveSums
from torchprecode.study._vary import Combination, Variant

_DEFAULT_CHANNELS = 16
_BATCH_BYTES, _MAX_BATCH = 2**26, 256  # a default batch is small compared with PyTorch's own memory
_FILES = ("channel_file", "estimate_file")  # a file counts by its contents
_NO_EFFECT = ("batch_size", "max_bytes", "figures", *_FILES)
# These settings only decide which points exist.
_EXTENT = ("schemes", "power_db", "power_dbm", "channels", "vary", *TARGET_SETTINGS)


class Case:
    """Checks all settings and opens all files, so that nothing is refused once the work has begun.

    Attributes:
        values: The values of the varied parameters that define this scenario.
        num_vectors: The number of symbol vectors per channel, rounded up to what the link can send.
    """

    def __init__(self, combination: Combination, opened: dict[str, Any]) -> None:
        self.settings = settings = combination.settings
        self.values = combination.values
        self.source = source = ChannelSource(settings, opened)
        self.pa = amplifier_of(settings)
        self.max_channels = self._max_channels()

        self._num_shuffled = None  # the order of the shuffled channels depends on their number
        if (settings.target_errors or settings.target_precision) and isinstance(source.origin, Tensor):
            source.shuffle(self.max_channels, generator_for(-1, settings.seed))
            self._num_shuffled = len(source.origin)

        self._batch_size(source.constellation)  # refuses a size that is too large to try the schemes on
        self.num_vectors = math.prod(source.link.data_shape(settings.num_vectors, 1))
        self.evaluator: Evaluator | GaussianEvaluator
        if isinstance(source.constellation, str):
            self.evaluator = GaussianEvaluator(settings)
        else:
            self.evaluator = Evaluator(settings, source.constellation, self.num_vectors)
        self.curves = [self._curve(variant) for variant in combination.variants]
        self.batch_size = min(self._batch_size(curve.named_scheme.constellation) for curve in self.curves)

    def config(self) -> dict[str, Any]:
        """The resolved settings, as `--config` reads them. A Python object appears by its class name."""
        config, source = self.settings.as_dict(), self.source
        config.update(channels=self.max_channels, num_users=source.num_users)
        config["num_antennas"] = source.num_antennas
        symbols = source.constellation
        config["constellation"] = symbols if isinstance(symbols, str) else name_of(symbols)
        config["pa"] = "none" if self.pa is None else config["pa"]
        if not isinstance(source.origin, Tensor):
            config["channel_model"] = config["channel_model"] or source.link.default_channel_model
        return {name: as_written(value) for name, value in config.items() if value is not None}

    @cached_property
    def identity(self) -> Identity:
        """Everything that decides the result at a point: the config, the files and the objects."""
        config = self.config()
        counted = [each for each in fields(self.settings) if each.name not in (*_NO_EFFECT, *_EXTENT)]
        settings = {each.name: config.get(each.name) for each in counted} | {"channels": self._num_shuffled}
        for name, value in self.values.items():  # varied values that the config does not tell apart
            if name in _FILES or str(config.get(name)).endswith(FROM_PYTHON):
                settings[name] = value
        objects = self._objects()
        schemes = {title_of(each.named_scheme.label, each.options): each.named_scheme for each in self.curves}
        things = objects | {f"scheme {title}": each.whole for title, each in schemes.items()}
        return Identity(
            settings=settings,
            objects={name: fingerprint(thing) for name, thing in objects.items()},
            schemes={
                title: fingerprint(each.whole) | {AMPLIFIED: str(each.pa is not None)}
                for title, each in schemes.items()
            },
            defaults={each.name: each.default for each in counted if each.default is not MISSING},
            legacy=cache(partial(legacy_digests, things)),
            format_2=cache(lambda name: fingerprint(things.get(name), format_2=True)),
            omitted={
                f"scheme {title}": part for title, each in schemes.items() if (part := _once_omitted(each))
            },
            corrected={"channel data": self.source.correction} if self.source.correction else {},
        )

    def _objects(self) -> dict[str, Any]:
        """The objects of the scenario that the text of a config does not describe in full."""
        objects: dict[str, Any] = self.source.objects() | {"amplifier": self.pa}
        if callable(self.evaluator.receiver):
            objects["receiver"] = self.evaluator.receiver
        for name in "constellation", "waveform":
            given = getattr(self.settings, name)
            if isinstance(given, nn.Module) and not is_own(given):
                objects[name] = given
        return objects

    def _curve(self, variant: Variant) -> Curve:
        scheme = named_scheme(variant.label, variant.scheme, self.source.context(self.pa))
        num_symbols = self.num_vectors - self.evaluator.num_pilots
        sums = CurveSums(self.settings, self.source, scheme, num_symbols, self.max_channels)
        evaluator = self._evaluator_of(scheme)
        return Curve(scheme, evaluator, variant.values, self.values, self.settings, self.source, sums)

    def _evaluator_of(self, scheme: NamedScheme) -> Evaluator | GaussianEvaluator:
        if scheme.transceiver is None or isinstance(scheme.constellation, str):
            return self.evaluator
        settings = self.settings
        if callable(self.evaluator.receiver):  # a receiver that was built from its name serves all schemes
            settings = replace(settings, receiver=self.evaluator.receiver)
        return Evaluator(settings, scheme.constellation, self.num_vectors, scheme.transceiver)

    def _max_channels(self) -> int:
        source, default = self.source, _DEFAULT_CHANNELS
        if isinstance(source.origin, Tensor) and source.size:
            default = min(max(len(source.origin), default), source.size)
        channels = self.settings.channels or default
        if source.size is not None and channels > source.size:
            raise ValueError(f"channels: expected at most the {source.size} that there are, got {channels}")
        return channels

    def _batch_size(self, constellation: Constellation | str) -> int:
        settings = self.settings
        per_channel = bytes_per_channel(self.source, settings, constellation)
        fitting = min(_BATCH_BYTES, settings.max_bytes) // per_channel
        size = min(settings.batch_size or max(1, min(fitting, _MAX_BATCH)), self.max_channels)
        needed = per_channel * size + getattr(self.source.origin, "working_bytes", 0)
        if needed > settings.max_bytes:
            raise ValueError(
                f"max_bytes: expected a batch of at most {settings.max_bytes} bytes, got {needed} for "
                f"{size} channel(s); raise max_bytes, or lower the sizes, the number of powers or batch_size"
            )
        return size


def _once_omitted(scheme: NamedScheme) -> str | None:
    """What releases 0.1.0 and 0.2.0 left out when they ran this scheme, if they left out anything."""
    keywords = [name for name, value in scheme.keywords.items() if value is not None]
    if scheme.takes_error_var:
        keywords.append("error_var")
    if keywords and not is_own(scheme.scheme):  # the library's networks ran only where they need no context
        return f"the sweep's {' and '.join(keywords)}"
    bases = class_of(scheme.scheme).__mro__
    if any(is_ours(base) and "solve" in vars(base) for base in bases):
        for base in takewhile(lambda base: not is_ours(base), bases):
            if overridden := sorted({"precode", "forward", "__call__"} & vars(base).keys()):
                return f"your method `{overridden[0]}`"
    return None


def as_written(value: Any) -> Any:
    """The value of a setting as a config file holds it."""
    if isinstance(value, OFDM):
        options = options_of(value)
        if value.unused:
            options["unused"] = format_indices(value.unused)
        options.pop("bandwidth_mhz", None)  # so that the text of any other waveform is as in earlier releases
        if value.bandwidth_mhz is not None:
            options["bandwidth_mhz"] = value.bandwidth_mhz
        return format_spec("ofdm", options)
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", None) == 1:
        return [as_written(item) for item in value]
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if hasattr(value, "__fspath__") or isinstance(value, complex):
        return str(value)
    return value if isinstance(value, str | int | float) else f"<{type(value).__name__}{FROM_PYTHON}"
