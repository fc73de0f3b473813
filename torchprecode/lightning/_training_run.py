"""Runs a training from its settings, in a folder from which it can resume."""

from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import TensorBoardLogger
from torch import nn

from torchprecode._checks import check_choice
from torchprecode._registry import is_own, named
from torchprecode.config._objects import amplifier_of, build, import_class, import_named
from torchprecode.config._options import parse_spec
from torchprecode.config._settings import TrainSettings
from torchprecode.io._checkpoint import load_checkpoint, save_checkpoint
from torchprecode.lightning._data import ChannelData, held_out_sources
from torchprecode.lightning._train import TrainModule
from torchprecode.lightning._trainer import ProgressBar, check_ranks_agree, quiet_trainer
from torchprecode.link.modulation._constellation import name_of
from torchprecode.runs._fingerprint import fingerprint, legacy_digests
from torchprecode.runs._folder import RunFolder
from torchprecode.runs._identity import Identity

_DATA_SETTINGS = (
    *("validation", "test", "split", "validation_channels", "test_channels"),
    *("batch_size", "num_vectors", "steps_per_epoch", "seed"),
)
_ACLR_MEASUREMENT = "the ACLR measured on"  # recorded among the settings, since earlier releases differ in it
_MODULE_SETTINGS = ("lr", "optimizer", "schedule", "baselines", "target_ber", "aclr_db")
_OWN_TERM = "a loss term to import, as in my_module.my_term"


def train(
    settings: TrainSettings,
    out: Path,
    *,
    start_over: bool = False,
    resume_anyway: bool = False,
    **hardware: Any,
) -> dict[str, float] | None:
    """Train into `out`, and resume from the folder's checkpoint if there is one.

    Args:
        settings: The network, its data and its schedule.
        out: The folder of the run.
        start_over: Move the run that `out` holds into a subfolder, and start a new run.
        resume_anyway: Resume even if it cannot be confirmed that the user's own code is unchanged.
        **hardware: Lightning's `accelerator`, `devices` and `num_nodes`.

    Returns:
        The metrics of the last validation and of the test on the first rank, and `None` on the other ranks.
    """
    data = ChannelData(*settings.scenarios, **{name: getattr(settings, name) for name in _DATA_SETTINGS})
    has_test = (
        settings.test is not None or settings.test_channels is not None or any((settings.split or ())[2:])
    )
    if has_test:
        data.test_dataloader()  # a test without channels is an error before the training
    network, options = _network_named(settings.network, settings.seed)
    goals = {name: getattr(settings, name) for name in _MODULE_SETTINGS}
    own_terms = {name: import_named(name, _OWN_TERM) for name in settings.loss or () if "." in name}
    loss = settings.loss and {own_terms.get(name, name): weight for name, weight in settings.loss.items()}
    module = TrainModule(network, network_options=options, pa=amplifier_of(settings), loss=loss, **goals)

    config = settings.as_dict() | {"baselines": list(settings.baselines)}
    identity = _identity(
        settings, config, module, data, own_terms, hardware["devices"] * hardware["num_nodes"]
    )
    folder = RunFolder(out, "train", identity, start_over=start_over, resume_anyway=resume_anyway)
    if not start_over:
        folder.check()
    last = out / "last.ckpt"
    if resuming := last.exists() and not start_over:
        load_checkpoint(last, [type(network)])  # only for its clear error messages

    recorder = _RecordMetrics(folder)
    saver = ModelCheckpoint(out, filename=last.stem, enable_version_counter=False)
    bar = ProgressBar(lambda: (module.global_step / (settings.epochs * settings.steps_per_epoch), "training"))
    logger = TensorBoardLogger(out, name="logs", version="")
    schedule: dict[str, Any] = {
        "max_epochs": settings.epochs,
        "num_sanity_val_steps": 0,
        "log_every_n_steps": 10,
    }
    try:
        with quiet_trainer(
            **hardware,
            **schedule,
            logger=logger,
            callbacks=[_CheckRanks(identity, resuming), recorder, saver, bar],
            enable_checkpointing=True,
        ) as trainer:
            if trainer.is_global_zero:
                state = folder.open(lambda _: config)
            trainer.fit(module, data, ckpt_path=last if resuming else None, weights_only=True)
            tested = trainer.test(module, data, verbose=False)[0] if has_test else {}
        if not trainer.is_global_zero:
            return None
        save_checkpoint(network, out / "network.pt", options)
        return {**(recorder.metrics or state), **tested}
    finally:
        folder.close()


def _identity(
    settings: TrainSettings,
    config: dict[str, Any],
    module: TrainModule,
    data: ChannelData,
    own_terms: dict[str, Any],
    num_processes: int,
) -> Identity:
    channels = [source.objects()["channel data"] for source in data.sources]
    constellations = [source.constellation for source in data.sources]
    objects: dict[str, Any] = {
        "channel data": channels,
        "amplifier": module.pa,
        "network's code": type(module.network),
        "constellation": [each if isinstance(each, str) else name_of(each) for each in constellations],
    }
    estimators = [source.objects().get("channel estimator") for source in data.sources]
    if any(estimators):
        objects["channel estimator"] = estimators
    for name, source in held_out_sources(data).items():
        if getattr(settings, name) is not None:
            objects[f"{name} data"] = source.objects()["channel data"]
    if own_terms:
        objects["loss's code"] = own_terms
    legacy = {"channel or amplifier data": [module.pa, channels], "network's code": type(module.network)}
    has_stream = any(
        source.link.measures_stream for source in (*data.sources, *held_out_sources(data).values())
    )
    aclr = {_ACLR_MEASUREMENT: "the stream of an NR carrier"} if has_stream else {}
    defaults = {each.name: each.default for each in fields(settings) if each.default is not MISSING}
    return Identity(
        settings=config | aclr | {"process count": num_processes},  # each process adds a batch to every step
        objects={name: fingerprint(thing) for name, thing in objects.items()},
        defaults=defaults | dict.fromkeys(aclr, "each OFDM symbol alone"),
        legacy=lambda: legacy_digests(legacy),
        format_2=lambda name: fingerprint(objects.get(name), format_2=True),
    )


def _network_named(text: str, seed: int) -> tuple[nn.Module, dict[str, Any] | None]:
    """The network, and the options that its checkpoints must carry."""
    name, options = parse_spec(text)
    if own := "." not in name:
        check_choice("network", name, [*named("network"), "my_module.MyNet"])
    cls = named("network")[name].build if own else import_class(name)
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        network = build(name, cls, options)
    return network, None if is_own(network) else options


class _CheckRanks(Callback):
    """Refuses to train if the ranks differ in settings, data or code, or in whether they see a checkpoint."""

    def __init__(self, identity: Identity, resuming: bool) -> None:
        start = {"start": "last.ckpt" if resuming else "a new network"}
        self._identity = replace(identity, settings={**identity.settings, **start})

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if trainer.world_size > 1:
            check_ranks_agree(trainer, self._identity)


class _RecordMetrics(Callback):
    """Keeps the last validation in the folder's record."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self.metrics: dict[str, float] = {}

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.metrics = {
            name: value.item() for name, value in trainer.callback_metrics.items() if name.startswith("val/")
        }
        if trainer.is_global_zero:
            self._folder.save(self.metrics)
