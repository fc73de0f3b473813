"""The optimizer of a training, and the schedule of its learning rate."""

import copy
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import ModuleType
from typing import Any, TypeAlias

import torch
from lightning.pytorch import Trainer
from torch import nn
from torch.optim import Optimizer, lr_scheduler

from torchprecode._checks import brief, check_choice
from torchprecode.config._options import format_spec, parse_spec, with_integers
from torchprecode.io._description import primitive
from torchprecode.lightning._own import ask_again, is_placeholder, name_of_own, placeholder

OptimizerChoice: TypeAlias = str | Callable[..., Optimizer] | Optimizer
ScheduleChoice: TypeAlias = str | Callable[..., Any] | None

DEFAULT_LR = 3e-3
_WARM_UP = 0.03  # the fraction of the steps
_PER_STEP = (lr_scheduler.OneCycleLR, lr_scheduler.CyclicLR)


class OptimizerRecipe:
    """Builds a new optimizer with its schedule for each fit. Both choices are checked when it is made."""

    def __init__(self, optimizer: OptimizerChoice, schedule: ScheduleChoice) -> None:
        self._optimizer = _optimizer_named(optimizer) if isinstance(optimizer, str) else optimizer
        self._schedule = _schedule_named(schedule) if isinstance(schedule, str) else schedule
        if isinstance(optimizer, Optimizer):
            self._first_state = copy.deepcopy(optimizer.state_dict())
        elif not (callable(self._optimizer) or is_placeholder(optimizer)):
            raise TypeError(
                "optimizer: expected a name, a class such as torch.optim.AdamW, or a function that builds "
                f"an optimizer from the parameters, got {brief(optimizer)}"
            )
        if not (isinstance(self._schedule, str | None) or callable(self._schedule)):
            raise TypeError(
                "schedule: expected a name, or a function that builds a scheduler from the optimizer, got "
                f"{brief(schedule)}"
            )
        self.description = {
            "optimizer": _described(optimizer, torch.optim),
            "schedule": None if schedule is None else _described(schedule, lr_scheduler),
        }

    def optimizer(self, parameters: Sequence[nn.Parameter], lr: float | None) -> Optimizer:
        """A new optimizer. Without `lr`, it keeps the learning rate that the user has built into it."""
        factory = self._optimizer
        if isinstance(factory, str):
            ask_again("optimizer", factory)
        if isinstance(factory, Optimizer):
            optimizer = factory
            optimizer.load_state_dict(copy.deepcopy(self._first_state))
        elif _is_waiting_for_lr(factory):
            optimizer = factory(parameters, lr=lr or DEFAULT_LR)
        else:
            optimizer = factory(parameters)
        if not isinstance(optimizer, Optimizer):
            raise TypeError(
                f"optimizer: expected a function that returns an optimizer, got {brief(optimizer)}"
            )
        if {id(p) for group in optimizer.param_groups for p in group["params"]}.isdisjoint(
            map(id, parameters)
        ):
            raise ValueError("optimizer: expected it to hold parameters of the network, got other parameters")
        if lr is not None:
            first = optimizer.param_groups[0]["lr"]
            for group in optimizer.param_groups:  # the groups keep the ratios of their rates
                group["lr"] = lr * (group["lr"] / first) if first else lr
        return optimizer

    def configuration(self, optimizer: Optimizer, trainer: Trainer) -> dict[str, Any]:
        """The optimizer and its schedule, in the form of Lightning's `configure_optimizers`."""
        schedule = self._schedule
        if schedule is None:
            return {"optimizer": optimizer}
        if schedule == "cosine":
            num_steps = trainer.estimated_stepping_batches
            cosine = lr_scheduler.LambdaLR(optimizer, lambda step: _cosine_factor(step, num_steps))
            return {"optimizer": optimizer, "lr_scheduler": {"scheduler": cosine, "interval": "step"}}
        if isinstance(schedule, str):
            ask_again("schedule", schedule)

        built = schedule(optimizer)
        config = dict(built) if isinstance(built, Mapping) else {"scheduler": built}
        scheduler = config.get("scheduler")
        if not isinstance(scheduler, lr_scheduler.LRScheduler | lr_scheduler.ReduceLROnPlateau):
            raise TypeError(f"schedule: expected a function that returns a scheduler, got {brief(built)}")
        config.setdefault("interval", "step" if isinstance(scheduler, _PER_STEP) else "epoch")
        if isinstance(scheduler, lr_scheduler.ReduceLROnPlateau):
            config.setdefault("monitor", "val/loss" if trainer.enable_validation else "train/loss")
            if config["monitor"].startswith("val/"):
                config.setdefault("frequency", trainer.check_val_every_n_epoch or 1)
                # A validation every n steps may come later than the end of the first epoch.
                config.setdefault("strict", trainer.check_val_every_n_epoch is not None)
        return {"optimizer": optimizer, "lr_scheduler": config}


def _cosine_factor(step: int, num_steps: float) -> float:
    if not 0 < num_steps < math.inf:
        return 1.0
    return min(1, (step + 1) / (_WARM_UP * num_steps)) * (1 + math.cos(math.pi * step / num_steps)) / 2


def _is_waiting_for_lr(factory: Callable[..., Any]) -> bool:
    """Whether the factory takes a learning rate that the user has not chosen."""
    if isinstance(factory, partial):
        return "lr" not in factory.keywords and _is_waiting_for_lr(factory.func)
    lr = inspect.signature(factory).parameters.get("lr")
    return lr is not None and (isinstance(factory, type) or lr.default is lr.empty)


def _optimizer_named(text: str) -> Any:
    return text if is_placeholder(text) else _factory("optimizer", text, _classes_in(torch.optim))


def _schedule_named(text: str) -> Any:
    if text in ("constant", "none"):
        return None
    if text == "cosine" or is_placeholder(text):
        return str(text)
    return _factory("schedule", text, _classes_in(lr_scheduler), "cosine", "constant")


def _classes_in(module: ModuleType) -> dict[str, type]:
    bases = (Optimizer, lr_scheduler.LRScheduler)
    return {
        name: cls
        for name, cls in inspect.getmembers(module, inspect.isclass)
        if issubclass(cls, bases) and cls not in bases and not name.startswith("_")
    }


def _factory(argument: str, text: str, classes: Mapping[str, type], *further_names: str) -> Any:
    """The class that a text such as `AdamW:weight_decay=0.01` names, with its options. Case is ignored."""
    name, options = parse_spec(text)
    name = next((known for known in classes if known.lower() == name.lower()), name)
    if name in further_names:
        raise ValueError(f"{argument} {name}: expected no options, got {', '.join(options)}")
    check_choice(argument, name, [*further_names, *classes])
    _, *parameters = inspect.signature(classes[name]).parameters.values()
    for option in options:
        check_choice(f"option of {name}", option, [parameter.name for parameter in parameters])
    for parameter in parameters:
        if parameter.default is parameter.empty and parameter.name not in options:
            raise ValueError(f"{argument}: expected the option {name}:{parameter.name}=..., got {text!r}")
    return partial(classes[name], **with_integers(classes[name], options))


def _described(choice: Any, module: ModuleType) -> str:
    """The text that builds a class of PyTorch again. The user's own code gets a placeholder."""
    if isinstance(choice, str):
        return str(choice)
    is_partial = isinstance(choice, partial) and not choice.args
    cls, options = (choice.func, choice.keywords) if is_partial else (choice, {})
    name = name_of_own(choice)
    if getattr(module, name, None) is not cls:
        return placeholder(name)
    try:
        return format_spec(name, primitive("options", options))
    except (TypeError, ValueError):  # an option is a function, or another object that text cannot hold
        return placeholder(name)
