"""End-to-end training of any scheme."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from lightning_utilities import apply_to_collection
from torch import Tensor, nn

from torchprecode._check_once import checking_once
from torchprecode._checks import check_number
from torchprecode._devices import checks_at_once, checks_together
from torchprecode.config._objects import amplifier_named
from torchprecode.config._settings import Schemes
from torchprecode.io._description import (
    describe,
    primitive,
    rebuild,
    users_classes,
    warn_of_unknown_arguments,
)
from torchprecode.io._wrappers import unwrapped, with_wrappers, without_wrappers
from torchprecode.learned._measurement import Measurement
from torchprecode.learned._transceiver import Transceiver
from torchprecode.lightning._base import BaseModule
from torchprecode.lightning._data import ChannelData, held_out_sources
from torchprecode.lightning._loader import Batch, EndlessBatches
from torchprecode.lightning._loss import Loss, WeightedLoss
from torchprecode.lightning._lr_finder import FinderLoss, is_finding_lr
from torchprecode.lightning._measuring import (
    completed,
    measure,
    measure_transceiver,
    network_inputs,
    precoding_matrix,
    warn_of_path_loss,
)
from torchprecode.lightning._optimizer import DEFAULT_LR, OptimizerChoice, OptimizerRecipe, ScheduleChoice
from torchprecode.lightning._trainer import from_all_ranks
from torchprecode.lightning._validation import Baselines, Curve, Readings, curves_of, readings_of, summary
from torchprecode.link._power import PerAntenna
from torchprecode.link.metrics._spectrum import ACLR_LIMIT_DB
from torchprecode.study._random import TRAINING, VALIDATION, seed_for
from torchprecode.study._schemes import check_is_scheme

_FIRST_FIGURES, _FIGURE_INTERVAL = 3, 10  # the first validations are drawn, and then every tenth
_OWN = ""  # the label of the network, which no baseline can have


class TrainModule(BaseModule):
    """Trains a module `(s, h, power) -> x` through an amplifier, the channel and the blind receiver.

    The loss is a weighted sum of the named terms in `tp.losses`, and of your own functions of a
    `tp.losses.Measurement`. Training, validation and test log the loss and every term, as `train/loss`,
    `val/loss`, `test/loss`, `val/ber` and so on. Validation and test also compare the network with the
    baselines: `val/gap_db/<baseline>/<power>` is the power that the network needs for `target_ber` minus the
    power that the baseline needs. It is logged once both curves cross `target_ber`.

    The batches come from `ChannelData`, or from any `DataLoader` whose samples have the same keys. Gradients
    are clipped to a norm of 1, unless the trainer sets another clipping or the optimizer is L-BFGS.

    `load_checkpoint` reads the network from the trainer's checkpoints. `load_from_checkpoint` restores every
    setting, but you must pass it again any network, amplifier or function that is your own code.

    Args:
        network: The module to train. If its `forward` names `constellation`, `pa`, `ofdm` or `error_var` as a
            further parameter, with no default other than `None`, it gets the training's.
        pa: The power amplifier: a module `(x, power) -> x`, a name such as `"rapp:smoothness=3"`, or `None`.
            A frozen copy is kept.
        loss: A function of a `Measurement`, the name of a term, or a dict from names and functions to their
            weights, as in `{"ber": 1, my_term: 0.1}`. The default is the term `ber`. It is `rate` for
            Gaussian symbols, and `bitwise_rate` for a `Transceiver`.
        lr: The peak learning rate. If it is left at its default, an optimizer with its own `lr` keeps that.
        optimizer: A class such as `torch.optim.AdamW`, a function that builds an optimizer from the
            parameters, an optimizer, or a name with options such as `"SGD:momentum=0.9"`.
        schedule: The schedule of the learning rate. `"cosine"` warms up and then falls to zero at the
            trainer's last step, and `None` keeps the rate constant. It may also be a function that builds a
            scheduler from the optimizer, or a name with options such as `"ReduceLROnPlateau:patience=2"`.
        baselines: The schemes to compare with, as in a sweep: a list of names such as `"lrce:lam=0.1"`, or a
            dict from labels to names or callables.
        target_ber: The BER at which the gap to the baselines is read.
        aclr_db: The ACLR limit of the terms `aclr` and `channel_aclr`.
        network_options: For a class of your own, the keyword arguments with which a checkpoint rebuilds it.

    Example:
        >>> module = TrainModule(tp.UnfoldedNet(num_layers=2), loss={"ber": 1, "radiated": 0.1})
        >>> data = ChannelData({"num_users": 2, "num_antennas": 8, "power_db": [5, 20]}, steps_per_epoch=3)
        >>> trainer = Trainer(max_epochs=1, enable_progress_bar=False, enable_model_summary=False)
        >>> trainer.fit(module, data)
        >>> bool(trainer.callback_metrics["val/log10_ber"] < -1)
        True
    """

    _finder_loss: FinderLoss | None = None
    _configured_lr: float | None = None
    _has_warned = False
    _stages_with_checked_gain: frozenset[str] = frozenset()

    def __init__(
        self,
        network: nn.Module | Mapping[str, Any],
        *,
        pa: nn.Module | str | Mapping[str, Any] | None = "clipping",
        loss: Loss | None = None,
        lr: float = DEFAULT_LR,
        optimizer: OptimizerChoice = "Adam",
        schedule: ScheduleChoice = "cosine",
        baselines: Schemes = ("wf",),
        target_ber: float = 1e-2,
        aclr_db: float = ACLR_LIMIT_DB,
        network_options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        network = _restored("network", network) if isinstance(network, Mapping) else network
        pa = _restored("pa", pa) if isinstance(pa, Mapping) else pa
        if not isinstance(network, nn.Module) or not any(p.requires_grad for p in network.parameters()):
            raise ValueError(
                f"network: expected a module with parameters to train, got {network!r:.80}; "
                "call .requires_grad_() on a pretrained network"
            )
        check_is_scheme(unwrapped(network), "network")
        self.network = network.train()
        self.pa = copy.deepcopy(amplifier_named(pa))
        if self.pa is not None:
            self.pa.requires_grad_(False).train()

        self._lr = check_number("lr", lr, "(0, inf)")
        self._target_ber = check_number("target_ber", target_ber, "(0, 0.5)")
        self._aclr_db = check_number("aclr_db", aclr_db, "(0, 100]")
        self._network_options = network_options and primitive("network_options", dict(network_options))
        baselines = baselines.tolist() if isinstance(baselines, np.ndarray) else baselines
        self._set_up(loss, optimizer, schedule, baselines)
        if network_options is None:
            warn_of_unknown_arguments(network, "network_options")
        self.save_hyperparameters(
            {
                "network": describe(network, self._network_options),
                "pa": None if self.pa is None else describe(self.pa),
                "loss": self._loss.description(),
                "lr": self._lr,
                **self._recipe.description,
                "baselines": self._baselines.description(),
                "target_ber": self._target_ber,
                "aclr_db": self._aclr_db,
                "network_options": self._network_options,
            }
        )

    @property
    def lr(self) -> float:
        """The peak learning rate of the next fit. Lightning's `Tuner` sets it."""
        return self.hparams.get("lr", self._lr)

    @lr.setter
    def lr(self, value: float) -> None:
        self._lr = self.hparams["lr"] = check_number("lr", value, "(0, inf)")
        self._hparams_initial = {**self.hparams_initial, "lr": self._lr}  # Lightning logs these

    def forward(self, s: Tensor, h: Tensor, power: Tensor | PerAntenna, **context: Any) -> Tensor:
        """The network's output. `context` holds the keywords that the network names, such as `pa`."""
        return self.network(s, h, power, **context)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        """The loss of one batch."""
        with checks_together(), checking_once():
            measured = self._measure(batch, self._training_seed(batch_idx))
            terms = self._loss.terms(measured)
        loss = terms["loss"]
        self._check_gain_once("train", batch, measured)
        if not self._has_warned:
            self._has_warned = True
            self._loss.warn_of_omissions(measured)
        self.log_dict({f"train/{name}": value for name, value in terms.items()}, batch_size=len(measured.s))
        if self._trainer is None:
            return loss
        if not loss.requires_grad and torch.is_grad_enabled():
            raise ValueError(
                "loss: expected a function of the network's parameters, got a value that has no gradient; "
                "look for detach(), item() or no_grad() in the loss and in the network"
            )
        if self.trainer.world_size > 1:
            # DDP needs a gradient for the parameters that this batch does not use.
            loss = loss + 0 * sum(parameter.real.sum() for parameter in self._trained_parameters())
        if is_finding_lr(self.trainer):
            self._finder_loss = self._finder_loss or FinderLoss(self._repeatable_loss, batch)
            return self._finder_loss.in_place_of(loss)
        return loss

    def validation_step(self, batch: Batch, batch_idx: int, dataloader_idx: int = 0) -> None:
        """Log the loss and its terms, and add the batch to the curves."""
        self._evaluate("val", batch, batch_idx, dataloader_idx)

    def test_step(self, batch: Batch, batch_idx: int, dataloader_idx: int = 0) -> None:
        """Log what validation logs, under `test/`."""
        self._evaluate("test", batch, batch_idx, dataloader_idx)

    def predict_step(self, batch: Batch, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        """The transmit signal x for one batch."""
        return self._measure(batch, seed_for(batch_idx, VALIDATION)).x

    def setup(self, stage: str) -> None:
        """Log the hyperparameters, unless their names clash with the data's, which Lightning refuses."""
        super().setup(stage)
        self._stages_with_checked_gain = frozenset()
        self._baselines.forget()  # the amplifier or a baseline may have changed since the last run
        data = self.trainer.datamodule  # type: ignore[attr-defined]
        if not isinstance(data, ChannelData | None) and not self.hparams.keys().isdisjoint(data.hparams):
            self._log_hyperparams = False

    def on_fit_start(self) -> None:
        """Adopt a learning rate that a callback has found, and try the baselines before the training."""
        if self._configured_lr not in (None, self.lr):  # the schedule would return to the old learning rate
            self.trainer.strategy.setup_optimizers(self.trainer)
        data = self.trainer.datamodule  # type: ignore[attr-defined]
        source = held_out_sources(data).get("validation") if isinstance(data, ChannelData) else None
        if source is not None and self.trainer.limit_val_batches:
            self._baselines.built_for(source.context(self.pa))

    def on_train_start(self) -> None:
        """Connect the loader, also if the training resumes in the middle of an epoch."""
        self._connect_loader()
        self._finder_loss = None

    def on_train_epoch_start(self) -> None:
        """Connect the loader, which the trainer may have reloaded."""
        self._connect_loader()

    def on_validation_start(self) -> None:
        """Forget the network's last curve and its gaps."""
        self._start_evaluation("val")

    def on_test_start(self) -> None:
        """Forget the network's last curve and its gaps."""
        self._start_evaluation("test")

    def on_validation_epoch_end(self) -> None:
        """Log the error rate, the rates and the comparison with the baselines."""
        self._finish_evaluation("val")

    def on_test_epoch_end(self) -> None:
        """Log the error rate, the rates and the comparison with the baselines."""
        self._finish_evaluation("test")

    def configure_optimizers(self) -> Any:
        """The optimizer, with the schedule of its learning rate."""
        self._configured_lr = self.lr
        chosen_lr = None if self.lr == DEFAULT_LR else self.lr
        optimizer = self._recipe.optimizer(self._trained_parameters(), chosen_lr)
        return self._recipe.configuration(optimizer, self.trainer)

    def on_before_optimizer_step(self, optimizer: Any) -> None:
        """Refuse a non-finite gradient, and log the learning rate and the gradient's norm before clipping."""
        norms = [parameter.grad.norm() for parameter in self.parameters() if parameter.grad is not None]
        norm = torch.stack(norms).norm() if norms else torch.zeros(())
        skips_overflows = self.trainer.scaler is not None
        if not skips_overflows and not norm.isfinite():
            raise RuntimeError(
                f"the gradient is non-finite in step {self.global_step}, although the loss is finite; look "
                "for a root, a norm or a division at 0 in the loss and in the network, or find the "
                "operation with Trainer(detect_anomaly=True)"
            )
        self.log_dict({"train/lr": optimizer.param_groups[0]["lr"], "train/grad_norm": norm}, batch_size=1)

    def configure_gradient_clipping(
        self,
        optimizer: Any,
        gradient_clip_val: float | None = None,
        gradient_clip_algorithm: str | None = None,
    ) -> None:
        """Use the trainer's clipping. Without it, clip to a norm of 1."""
        if gradient_clip_val is not None:
            self.clip_gradients(optimizer, gradient_clip_val, gradient_clip_algorithm)
        elif not isinstance(optimizer, torch.optim.LBFGS):  # its curvature estimate needs the true gradients
            nn.utils.clip_grad_norm_(self.parameters(), 1.0)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add what `load_checkpoint` needs, and replace what it cannot read: wrappers and NumPy scalars."""
        checkpoint.update(apply_to_collection(checkpoint, np.generic, lambda number: number.item()))
        checkpoint["state_dict"] = without_wrappers(checkpoint["state_dict"], self)
        checkpoint["torchprecode"] = describe(self.network, self._network_options)
        checkpoint["torchprecode_prefix"] = "network."

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Fit the state to the network's wrappers, and warn if the checkpoint does not name its amplifier."""
        checkpoint["state_dict"] = with_wrappers(checkpoint["state_dict"], self)
        if self._trainer is None and "pa" not in checkpoint.get("hyper_parameters", {}):
            warnings.warn(
                f"release 0.1.0 did not save pa; continuing with {self.pa}, unless you give pa=", stacklevel=2
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_weights" in state:  # pickled by release 0.1.0 or 0.2.0
            vars(self).setdefault("_aclr_db", ACLR_LIMIT_DB)
            self._set_up(vars(self).pop("_weights"), "Adam", "cosine", state["_baselines"])

    def _set_up(
        self, loss: Loss | None, optimizer: OptimizerChoice, schedule: ScheduleChoice, baselines: Schemes
    ) -> None:
        self._loss = WeightedLoss(loss)
        if any(module.state_dict() for module in self._loss.modules):
            self.loss_modules = nn.ModuleList(self._loss.modules)
        self._recipe = OptimizerRecipe(optimizer, schedule)
        self._baselines = Baselines(baselines)
        self._readings: dict[int, list[dict[str, Readings]]] = {}  # the batches of each loader
        self._last_measured: Measurement | None = None
        self._num_validations = 0

    def _connect_loader(self) -> None:
        """Let a loader that was passed without its `ChannelData` follow the trainer's progress."""
        if isinstance(loader := self.trainer.train_dataloader, EndlessBatches):
            loader.trainer = self.trainer

    def _trained_parameters(self) -> list[nn.Parameter]:
        return [parameter for parameter in self.parameters() if parameter.requires_grad]

    def _training_seed(self, batch_idx: int) -> int:
        return seed_for(batch_idx, TRAINING, self.current_epoch, self.global_rank)

    def _repeatable_loss(self, batch: Batch) -> Tensor:
        return self._loss.terms(self._measure(batch, seed=0))["loss"]

    def _measure(self, batch: Batch, seed: int) -> Measurement:
        """Send a batch through the network and the link. `seed` fixes the noise, if a term needs noise."""
        precision = self._trained_parameters() or list(self.parameters())
        batch = completed(batch, torch.promote_types(precision[0].dtype.to_real(), torch.float32))
        further: dict[str, Any] = {"network": self.network, "aclr_limit_db": self._aclr_db, "seed": seed}
        if isinstance(transceiver := unwrapped(self.network), Transceiver):
            return measure_transceiver(transceiver, batch, self.pa, **further)
        power, keywords = network_inputs(self.network, batch, self.pa)
        if self._loss.has("polynomial_rate"):
            matrix = precoding_matrix(self.network, batch, power, keywords)
            return measure(batch["s"] @ matrix.mT, batch, self.pa, matrix=matrix, **further)
        return measure(self(batch["s"], batch["estimate"], power, **keywords), batch, self.pa, **further)

    def _check_gain_once(self, stage: str, batch: Batch, measured: Measurement) -> None:
        if stage not in self._stages_with_checked_gain:
            self._stages_with_checked_gain |= {stage}
            warn_of_path_loss(batch, measured)

    def _start_evaluation(self, stage: str) -> None:
        self._readings = {}
        metrics = self.trainer.callback_metrics
        for name in [name for name in metrics if name.startswith(f"{stage}/gap_db/")]:
            del metrics[name]  # the new curve may not cross the target

    @checks_at_once()
    def _evaluate(self, stage: str, batch: Batch, batch_idx: int, dataloader_idx: int) -> None:
        measured = self._measure(batch, seed_for(batch_idx, VALIDATION))
        self._check_gain_once(stage, batch, measured)
        if dataloader_idx == 0:
            self._last_measured = measured
        terms = {f"{stage}/{name}": value for name, value in self._loss.terms(measured).items()}
        self.log_dict(terms, batch_size=len(measured.s), sync_dist=True)
        baselines = self._baselines.readings(measured, (stage, dataloader_idx, batch_idx))
        self._readings.setdefault(dataloader_idx, []).append({_OWN: readings_of(measured), **baselines})

    def _finish_evaluation(self, stage: str) -> None:
        """Log the summary of each loader, and draw the figures of the first loader."""
        ranks = from_all_ranks(self.trainer, self._readings)
        measured, self._last_measured = self._last_measured, None
        draws = self.trainer.is_global_zero and not self.trainer.sanity_checking
        for loader in self._readings:
            curves = curves_of(batch for rank in ranks for batch in rank[loader])
            own = curves.pop(_OWN)
            suffix = f"/dataloader_idx_{loader}" if len(self._readings) > 1 else ""
            for name, value in summary(own, curves, self._target_ber).items():
                self.log(f"{stage}/{name}{suffix}", value, sync_dist=True, add_dataloader_idx=False)
            if draws and loader == 0 and measured is not None:
                label = "trained network" if "network" in curves else "network"
                self._write_to_tensorboard(stage, {label: own, **curves}, measured)

    def _write_to_tensorboard(self, stage: str, curves: Mapping[str, Curve], measured: Measurement) -> None:
        boards = [logger for logger in self.loggers if isinstance(logger, TensorBoardLogger)]
        if not boards:
            return
        if stage == "val" and (loss := self.trainer.callback_metrics.get("val/loss")) is not None:
            for board in boards:
                board.log_metrics({"hp_metric": loss.item()}, self.global_step)
        if self.trainer.state.fn == "fit":
            self._num_validations += 1
            is_due = self._num_validations <= _FIRST_FIGURES or self._num_validations % _FIGURE_INTERVAL == 0
            if not is_due and self.current_epoch + 1 != self.trainer.max_epochs:
                return
        from torchprecode.lightning._training_figures import training_images  # it loads Matplotlib

        for name, image in training_images(curves, measured):
            for board in boards:
                board.experiment.add_image(f"{stage}/{name}", image, self.global_step, dataformats="HWC")


def _restored(name: str, description: Mapping[str, Any]) -> nn.Module:
    """Rebuild the module that the hyperparameters of a checkpoint describe."""
    for cls in users_classes(description):
        raise ValueError(
            f"{name}: the checkpoint holds a {cls}, which is your own class; pass it as "
            f"in load_from_checkpoint(path, {name}={description['class']}(...))"
        )
    return rebuild(description)
