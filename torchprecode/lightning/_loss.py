"""The loss of a training: a weighted sum of named terms and of the user's functions."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import torch
from torch import Tensor, nn

from torchprecode._checks import brief, check_choice, check_finite, check_number
from torchprecode.learned._measurement import Measurement
from torchprecode.learned.losses import TERMS
from torchprecode.lightning._own import ask_again, is_placeholder, name_of_own, placeholder
from torchprecode.study._keywords import check_takes

Term: TypeAlias = Callable[[Measurement], Tensor]
Loss: TypeAlias = Mapping[Any, Any] | str | Term

_LEAKAGE_TERMS = ("aclr", "channel_aclr")
_PENALTIES = ("radiated", "consumed", *_LEAKAGE_TERMS)  # a network that sends nothing minimises these
_PHASE_TERMS = ("ber", "mse")


class WeightedLoss:
    """The terms of a loss, each with its name and its weight."""

    def __init__(self, loss: Loss | None) -> None:
        self._weights: dict[str, float] = {}
        self._own: dict[str, Term] = {}
        if isinstance(loss, str) or callable(loss):
            loss = {loss: 1.0}
        if loss is None:
            return
        if not isinstance(loss, Mapping):
            raise TypeError(
                f"loss: expected weights such as {{'ber': 1, 'radiated': 0.1}}, or a function, got {loss!r}"
            )
        for key, value in loss.items():
            self._add(key, value)
        if not any(weight for name, weight in self._weights.items() if name not in _PENALTIES):
            raise ValueError(
                "loss: expected a weight above 0 on ber, mse or rate, on another kind of rate, or on a "
                f"function of your own, got {self._weights}"
            )

    @property
    def modules(self) -> list[nn.Module]:
        """The user's terms that are modules, and so may have parameters and buffers."""
        return [term for term in self._own.values() if isinstance(term, nn.Module)]

    def has(self, name: str) -> bool:
        return name in self._weights

    def description(self) -> dict[str, float] | None:
        """The weights as a checkpoint stores them, or `None` for the default loss."""
        weights = self._weights.items()
        return {placeholder(name) if name in self._own else name: weight for name, weight in weights} or None

    def terms(self, measured: Measurement) -> dict[str, Tensor]:
        """The total under the name `loss`, its terms, and the named terms that are logged beside them."""
        weights = self._weights_for(measured)
        terms = {name: self._value(name, measured) for name in weights}
        total = torch.stack([weight * terms[name] for name, weight in weights.items()]).sum()
        check_finite("loss", total)
        with torch.no_grad():
            others = {name: TERMS[name](measured) for name in _logged_terms(measured) if name not in terms}
        return others | terms | {"loss": total}

    def warn_of_omissions(self, measured: Measurement) -> None:
        """Warn if the named terms leave out something that matters on this link."""
        if self._own:
            return
        used = {name for name, weight in self._weights_for(measured).items() if weight}
        if measured.ofdm is not None and measured.pa is not None and used.isdisjoint(_LEAKAGE_TERMS):
            warnings.warn(
                f"the loss has no term aclr, so the training ignores aclr_db={measured.aclr_limit_db:g} "
                "and the ACLR may fall far below it; add a term such as channel_aclr: 0.1 to the loss",
                stacklevel=1,
            )
        if measured.constellation is not None and measured.received is None and used.isdisjoint(_PHASE_TERMS):
            warnings.warn(
                "a loss of rates ignores the phase of each user's signal, so the BER of the blind receiver "
                "may stay near 0.5; monitor val/loss, and sweep the network with a receiver that uses pilots "
                "(receiver='pilots'), or add the term mse",
                stacklevel=1,
            )

    def _add(self, key: Any, value: Any) -> None:
        """Add an entry `name: weight`, `function: weight` or `name: function`."""
        function: Term | None = None
        if callable(key):
            name, function, weight = name_of_own(key), key, value
        elif callable(value):
            name, function, weight = str(key), value, 1.0
        else:
            name, weight = str(key), value
            if not is_placeholder(name):
                check_choice("term of loss", name, TERMS)

        if function is not None and function is not TERMS.get(name):
            check_takes(f"loss[{name}]", function, "a function of one Measurement", None)
            name = self._unused_name(name)
            self._own[name] = function
        elif name in self._weights:
            raise ValueError(f"loss: expected each term once, got {name} twice")
        self._weights[name] = check_number(f"loss[{name}]", weight, "[0, inf)")

    def _unused_name(self, wanted: str) -> str:
        """A name under which a function is logged without hiding another value."""
        name, number = wanted, 1
        while name == "loss" or name in TERMS or name in self._weights:
            number += 1
            name = f"{wanted}_{number}"
        return name

    def _weights_for(self, measured: Measurement) -> dict[str, float]:
        if measured.received is not None and self._weights.get("ber"):
            raise ValueError(
                "loss: expected no term ber, as a Transceiver's BER has no gradient; use bitwise_rate"
            )
        if self._weights:
            return self._weights
        if measured.received is not None:
            return {"bitwise_rate": 1.0}
        return {"rate" if measured.constellation is None else "ber": 1.0}

    def _value(self, name: str, measured: Measurement) -> Tensor:
        if is_placeholder(name):
            ask_again("loss", name)
        if name not in self._own:
            return TERMS[name](measured)
        value = self._own[name](measured)
        if not isinstance(value, Tensor) or value.numel() != 1 or not value.is_floating_point():
            found = (
                f"{value.dtype} of shape {tuple(value.shape)}" if isinstance(value, Tensor) else brief(value)
            )
            raise ValueError(f"loss[{name}]: expected a real scalar tensor, such as a mean, got {found}")
        check_finite(f"loss[{name}]", value)
        return value.reshape(())


def _logged_terms(measured: Measurement) -> list[str]:
    """The named terms that exist on this link, and that cost little."""
    names = ["mse", "rate", "fair_rate", "radiated", "consumed"]
    if measured.constellation is not None:
        names.append("ber")
    if measured.received is not None:
        names.append("bitwise_rate")
    if measured.ofdm is not None:
        names += _LEAKAGE_TERMS
    return names
