"""Training data that never runs out and that a seed makes repeatable."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from torchprecode._checks import brief, check_choice, check_count
from torchprecode.lightning._loader import Batch, EndlessBatches, FixedBatches
from torchprecode.lightning._own import ask_again, is_placeholder
from torchprecode.lightning._scenarios import (
    changed,
    is_stored,
    parts_of,
    selects_channels,
    training_scenario,
)
from torchprecode.link.modulation._constellation import balanced_labels, exact_points, name_of
from torchprecode.study._case import as_written
from torchprecode.study._cell import training_cache
from torchprecode.study._random import TEST, TRAINING, VALIDATION, generator_for, seed_for
from torchprecode.study._source import ChannelDraw, ChannelSource
from torchprecode.study._stored import Part

_EVALUATION_BATCH, _EVALUATION_VECTORS, _EVALUATION_POWERS = 8, 256, 9
_DRAWN_CHANNELS = {"validation": 8, "test": 64}
_MAX_HELD_OUT_CHANNELS = {"validation": 256, "test": 4096}
_STREAMS = {"validation": VALIDATION, "test": TEST}


class ChannelData(LightningDataModule):
    """Batches of channels, symbols and powers, new at every step and different on every rank.

    A batch comes from one randomly chosen scenario, at one power. It is a dict with the symbols `s`
    `(B, L, M)`, the true channel `h` and the precoder's `estimate` `(B, M, N)`, the variance `error_var`
    `(B, M)` of each user's estimation error, the linear `power` `(B,)` and the name of the `constellation`.
    Unless the symbols are Gaussian, it also has their `labels`. With a `waveform`, the symbols and the
    channels have their wideband shapes. Each user sends every constellation point equally often, so that the
    blind gain is accurate even in short blocks. A batch depends only on the seed, the epoch, the step and the
    rank, so a resumed run continues with the same data.

    Validation and test use the first scenario, at 9 powers across its range. A channel model gives training,
    validation, test and sweeps their own channels. Stored channels are kept apart only by `split`, or by
    other channels in `validation` and `test`.

    Args:
        *scenarios: Dicts of a sweep's channel settings, such as `num_users`, `channel_model`, `channel_file`,
            `h`, `csi_error` and `constellation`. `power_db` or `power_dbm` is the range to draw from, or a
            single power. A batch's `power` is always relative to the noise power. The keyword
            `scenarios=[...]` means the same.
        validation: The settings in which validation differs from the first scenario, such as `{"h": other}`.
        test: The settings in which the test differs from the first scenario.
        split: The fractions of the stored channels for training, validation and optionally test, such as
            `(0.8, 0.1, 0.1)`. The realisations are divided at random, in the same way for every seed. In a
            pool that has more users than antennas and realisations, the users are divided instead.
        validation_channels: The number of validation channels. The default is 8, or all stored channels that
            are set aside for validation, up to 256.
        test_channels: The number of test channels. The default is 64, or all stored channels that are set
            aside for the test, up to 4096.
        batch_size: The number of channels per batch.
        num_vectors: The number of symbol vectors per channel, ideally a multiple of the constellation's size.
        steps_per_epoch: The number of batches per epoch on each rank.
        seed: The seed of all random draws. The draws differ from the draws of a sweep with the same seed.

    Attributes:
        sources: The objects that draw each scenario's channels. They are not part of the public interface.

    Example:
        >>> data = ChannelData({"num_users": 4, "num_antennas": 32, "power_db": [5, 15]})
        >>> next(iter(data.train_dataloader()))["s"].shape
        torch.Size([8, 128, 4])
        >>> data = ChannelData({"h": tp.Rayleigh(4, 32)(50), "power_db": 10}, split=(0.8, 0.1, 0.1))
        >>> data.channels("test").shape
        torch.Size([5, 4, 32])
    """

    def __init__(
        self,
        *scenarios: Mapping[str, Any],
        validation: Mapping[str, Any] | None = None,
        test: Mapping[str, Any] | None = None,
        split: Sequence[float] | None = None,
        validation_channels: int | None = None,
        test_channels: int | None = None,
        batch_size: int = 8,
        num_vectors: int = 128,
        steps_per_epoch: int = 200,
        seed: int = 0,
        **keywords: Any,
    ) -> None:
        super().__init__()
        listed = _checked_scenarios([*scenarios, *_scenarios_by_keyword(**keywords)])
        self.seed = check_count("seed", seed, minimum=0)
        self.batch_size = check_count("batch_size", batch_size)
        self.num_vectors = check_count("num_vectors", num_vectors)
        self.steps_per_epoch = check_count("steps_per_epoch", steps_per_epoch)
        parts = parts_of(split)
        if parts and not is_stored(listed[0]):
            raise ValueError(
                "split: expected none, as the first scenario has no channel_file or h; a channel model "
                "gives validation and test their own channels"
            )

        opened = training_cache(max(training_scenario(settings).max_bytes for settings in listed))
        self.sources = [
            self._source(settings, number, parts.get("training"), opened)
            for number, settings in enumerate(listed)
        ]
        for source in self.sources:
            _check_size(source, self.batch_size, self.num_vectors)
        requests = {"validation": (validation, validation_channels), "test": (test, test_channels)}
        self._evaluations = {
            name: self._evaluation(name, listed[0], changes, count, parts, opened)
            for name, (changes, count) in requests.items()
        }

        sizes = {
            name: getattr(self, name) for name in ("batch_size", "num_vectors", "steps_per_epoch", "seed")
        }
        held_out: dict[str, Any] = {"split": None if split is None else as_written(split)}
        for name, (changes, count) in requests.items():
            held_out[name] = None if changes is None else _described(changes)
            held_out[f"{name}_channels"] = None if count is None else int(count)
        self.hparams.update({"scenarios": list(map(_described, listed)), **held_out, **sizes})
        self._hparams_initial = copy.deepcopy(self.hparams)  # Lightning logs these

    def setup(self, stage: str) -> None:
        """Log the hyperparameters, unless their names clash with the module's, which Lightning refuses."""
        module = None if self.trainer is None else self.trainer.lightning_module
        self._log_hyperparams = module is None or self.hparams.keys().isdisjoint(module.hparams)

    def train_dataloader(self) -> EndlessBatches:
        """The training batches of this rank, which are new in every epoch."""
        return EndlessBatches(self._training_batch, self.steps_per_epoch, self.trainer)

    def val_dataloader(self) -> Iterable[Batch]:
        """The validation batches. All powers and all ranks use the same channels and symbols."""
        validation = self._evaluations["validation"]
        return [] if validation is None else validation.batches()

    def test_dataloader(self) -> FixedBatches:
        """The test batches. All powers and all ranks use the same channels and symbols."""
        return self._evaluation_named("test").batches()

    def predict_dataloader(self) -> FixedBatches:
        """The test batches."""
        return self.test_dataloader()

    def channels(self, part: str) -> Tensor:
        """The true channels of the `"validation"` or the `"test"`, for example for the `h` of a sweep."""
        check_choice("part", part, _STREAMS)
        return self._evaluation_named(part).channels()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "sources" in state and "_evaluations" not in state:  # pickled by release 0.2.0
            validation = _Evaluation(self.sources[0], VALIDATION, self.seed, _DRAWN_CHANNELS["validation"])
            self._evaluations = {"validation": validation, "test": None}

    def _source(
        self, settings: Mapping[str, Any], number: int, part: Part | None, opened: dict[str, Any]
    ) -> ChannelSource:
        for name, value in settings.items():
            if is_placeholder(value):
                ask_again("scenarios", f"{name}={value}")
        return ChannelSource(training_scenario(settings), opened, seed_for(number, self.seed, TRAINING), part)

    def _evaluation(
        self,
        name: str,
        first: Mapping[str, Any],
        changes: Mapping[str, Any] | None,
        count: int | None,
        parts: Mapping[str, Part],
        opened: dict[str, Any],
    ) -> "_Evaluation | None":
        """The validation or the test, or `None` if it has no channels."""
        if not isinstance(changes, Mapping | None):
            raise TypeError(
                f"{name}: expected a dict of settings, such as {{'h': channels}}, got {brief(changes)}"
            )
        if count is not None:
            count = check_count(f"{name}_channels", count)
        settings = changed(first, changes or {})
        if selects_channels(changes) and name in parts:
            raise ValueError(
                f"{name}: expected channels either here or from split, got both; give split a 0 for it"
            )
        is_set_aside = is_stored(settings) and (selects_channels(changes) or name in parts)
        if is_stored(settings) and not is_set_aside and (parts or name == "test"):
            return None

        if changes or name in parts:
            source = self._source(settings, 0, parts.get(name), opened)
        else:
            source = self.sources[0]
        _check_size(source, _EVALUATION_BATCH, _EVALUATION_VECTORS)
        if not is_set_aside:
            return _Evaluation(source, _STREAMS[name], self.seed, count or _DRAWN_CHANNELS[name])
        assert isinstance(source.origin, Tensor)
        assert source.size is not None
        if count is not None and count > source.size:
            raise ValueError(
                f"{name}_channels: expected at most the {source.size} that there are, got {count}"
            )
        default = min(
            max(len(source.origin), _DRAWN_CHANNELS[name]), source.size, _MAX_HELD_OUT_CHANNELS[name]
        )
        return _Evaluation(source, _STREAMS[name], self.seed, count or default, in_order=True)

    def _evaluation_named(self, name: str) -> "_Evaluation":
        if (evaluation := self._evaluations[name]) is None:
            raise ValueError(
                f"expected {name} channels that the training does not use, got none; give ChannelData a "
                f"split such as (0.8, 0.1, 0.1), or {name}={{'h': channels}}"
            )
        return evaluation

    def _training_batch(self, step: int) -> Batch:
        rank, world_size = 0, 1
        if self.trainer is not None:
            rank, world_size = self.trainer.global_rank, self.trainer.world_size
        elif torch.distributed.is_available() and torch.distributed.is_initialized():
            rank, world_size = torch.distributed.get_rank(), torch.distributed.get_world_size()
        generator = generator_for(step * world_size + rank, self.seed, TRAINING)
        source = self.sources[int(torch.randint(len(self.sources), (), generator=generator))]
        level = float(torch.rand((), generator=generator, dtype=torch.float32))
        indices = _random_indices(self.batch_size, generator)
        draws = [source.draw_for_training(TRAINING, step // len(self.sources), i, generator) for i in indices]
        return _batch(source, draws, self.num_vectors, level, generator)


@dataclass(frozen=True)
class _Evaluation:
    """The fixed channels of a validation or a test. With `in_order`, no stored realisation is skipped."""

    source: ChannelSource
    stream: int
    seed: int
    count: int
    in_order: bool = False

    @property
    def _num_groups(self) -> int:
        return math.ceil(self.count / _EVALUATION_BATCH)

    def batches(self) -> FixedBatches:
        num_powers = _EVALUATION_POWERS if len(self.source.power_db) > 1 else 1
        return FixedBatches(self._batch, num_powers * self._num_groups)

    def channels(self) -> Tensor:
        return torch.stack([draw.h for group in range(self._num_groups) for draw in self._draw(group)[0]])

    def _batch(self, number: int) -> Batch:
        power, group = divmod(number, self._num_groups)
        draws, generator = self._draw(group)
        return _batch(self.source, draws, _EVALUATION_VECTORS, power / (_EVALUATION_POWERS - 1), generator)

    def _draw(self, group: int) -> tuple[list[ChannelDraw], torch.Generator]:
        """One batch of channels, and the generator of their symbols."""
        generator = generator_for(group, self.seed, self.stream)
        indices: Sequence[int] = range(self.count)[group * _EVALUATION_BATCH :][:_EVALUATION_BATCH]
        if not self.in_order:
            indices = _random_indices(len(indices), generator)
        step = self.count // _EVALUATION_BATCH - 1  # more channels get a larger pool of a cell's users
        return [
            self.source.draw_for_training(self.stream, max(step, 0), i, generator) for i in indices
        ], generator


def _scenarios_by_keyword(scenarios: list[dict[str, Any]] | None = None, **unknown: Any) -> list[Any]:
    """`LightningCLI` and checkpoints can pass only keywords, and `*scenarios` already takes that name."""
    for name in unknown:
        raise TypeError(f"ChannelData() got an unexpected keyword argument {name!r}")
    return [scenarios] if isinstance(scenarios, Mapping) else list(scenarios or ())


def _checked_scenarios(scenarios: list[Any]) -> list[Mapping[str, Any]]:
    if not scenarios or not all(isinstance(scenario, Mapping) for scenario in scenarios):
        raise TypeError(f"scenarios: expected one or more dicts of settings, got {tuple(scenarios)!r}")
    return scenarios


def _described(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {str(name): as_written(value) for name, value in settings.items() if value is not None}


def _check_size(source: ChannelSource, size: int, num_vectors: int) -> None:
    link, users, antennas = source.link, source.num_users, source.num_antennas
    shapes = (
        link.signal_shape(num_vectors, antennas + users),
        link.channel_shape(users, 2 * (antennas + users)),
    )
    needed = 8 * size * sum(map(math.prod, shapes)) + getattr(source.origin, "working_bytes", 0)
    if needed > source.scenario.max_bytes:
        raise ValueError(
            f"max_bytes: expected a batch of at most {source.scenario.max_bytes} bytes, got {brief(needed)} "
            f"for {size} channels; raise max_bytes, or lower num_users, num_antennas, num_vectors or "
            "batch_size"
        )


def _random_indices(count: int, generator: torch.Generator) -> list[int]:
    return torch.randint(2**31, (count,), generator=generator).tolist()


def _batch(
    source: ChannelSource,
    draws: list[ChannelDraw],
    num_vectors: int,
    level: float,
    generator: torch.Generator,
) -> Batch:
    """A batch at one power. `level` goes from 0 to 1 across the scenario's range of powers in dB."""
    h = torch.stack([draw.h for draw in draws])
    low, high = source.power_db[0], source.power_db[-1]
    return _symbols(source, h, num_vectors, generator) | {
        "h": h,
        "estimate": torch.stack([draw.estimate for draw in draws]),
        "error_var": torch.stack([draw.error_var for draw in draws]),
        "power": torch.full((len(h),), 10 ** ((low + level * (high - low)) / 10), dtype=h.real.dtype),
        "link": source.link,
    }


def _symbols(source: ChannelSource, h: Tensor, num_vectors: int, generator: torch.Generator) -> Batch:
    constellation, link = source.constellation, source.link
    shape = len(h), *link.data_shape(num_vectors, source.num_users)
    if isinstance(constellation, str):
        s = torch.randn(shape, dtype=torch.complex64, generator=generator)
        return {"s": link.spread(s.to(h.dtype)), "constellation": constellation}
    flat_shape = len(h), math.prod(shape[1:-1]), shape[-1]
    labels = balanced_labels(constellation.order, flat_shape, generator).view(shape)
    s = link.spread(exact_points(constellation)[labels])
    return {"s": s.to(h.dtype), "labels": link.spread(labels), "constellation": name_of(constellation)}


def held_out_sources(data: ChannelData) -> dict[str, ChannelSource]:
    """The sources of the `"validation"` and of the `"test"`, if they have channels."""
    evaluations = data._evaluations.items()  # noqa: SLF001
    return {name: evaluation.source for name, evaluation in evaluations if evaluation is not None}
