"""Sends one batch of a training through a scheme, the amplifiers and the channel."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import torch
from torch import Tensor, nn

from torchprecode._checks import as_complex, as_positive, brief
from torchprecode._devices import require
from torchprecode._real import abs2
from torchprecode._warnings import ConvergenceWarning
from torchprecode.config._objects import constellation_of, link_named
from torchprecode.io._wrappers import unwrapped
from torchprecode.learned._measurement import Measurement
from torchprecode.learned._transceiver import Transceiver
from torchprecode.lightning._loader import Batch
from torchprecode.link.amplifiers._predistorted import reachable
from torchprecode.link.channels._gain import warn_on_extreme_gain
from torchprecode.link.modulation._names import GAUSSIAN
from torchprecode.study._end_to_end import receive, transmit
from torchprecode.study._keywords import keyword_arguments, keywords_of
from torchprecode.study._schemes import NamedScheme, SchemeContext, check_signal

_REQUIRED = ("s", "h", "power")
_MIN_SYMBOLS = 8  # a gain that is fitted to L symbols takes 1 / L of the interference for signal
_USUAL_SNR_DB = (-10, 50)  # of the available power times the mean channel gain
_constellation_named = cache(constellation_of)
_link_named = cache(link_named)


def completed(batch: Any, real: torch.dtype) -> Batch:
    """A checked batch with all optional keys, in the precision `real`. Lightning casts no complex tensors."""
    if isinstance(batch, Sequence) and len(batch) == len(_REQUIRED):
        batch = dict(zip(_REQUIRED, batch, strict=True))
    if not isinstance(batch, Mapping) or not all(name in batch for name in _REQUIRED):
        found = f"the keys {list(batch)}" if isinstance(batch, Mapping) else brief(batch)
        raise ValueError(
            f"batch: expected a dict with the keys s, h and power, or a tuple of them, got {found}"
        )

    link = batch.get("link") or _link_named(_shared("waveform", batch.get("waveform")))
    constellation = _shared("constellation", batch.get("constellation", GAUSSIAN))
    signals = {"s": batch["s"], "h": batch["h"], "estimate": batch.get("estimate", batch["h"])}
    s, h, estimate = (
        as_complex(name, link.blanked(name, signal, -2 if name == "s" else -3)).to(real.to_complex())
        for name, signal in signals.items()
    )
    if h.ndim < 3 or h.shape[1:] != link.channel_shape(*h.shape[-2:]):
        axes = "(B, K, M, N)" if link.wideband else "(B, M, N)"
        raise ValueError(
            f"h of the batch: expected the axes {axes}, got {tuple(h.shape)}; {link.channel_hint}"
        )
    size, num_users = len(h), h.shape[-2]
    if s.ndim != h.ndim or (len(s), *s.shape[2:]) != (size, *link.symbol_shape(1, num_users)[1:]):
        expected = ", ".join(map(str, (size, "L", *link.symbol_shape(1, num_users)[1:])))
        raise ValueError(f"s of the batch: expected the shape ({expected}), got {tuple(s.shape)}")
    if estimate.shape != h.shape:
        raise ValueError(
            f"estimate of the batch: expected the shape {tuple(h.shape)}, got {tuple(estimate.shape)}"
        )

    power = as_positive("power", batch["power"]).to(h.real).flatten()
    if len(power) not in (1, size):
        raise ValueError(
            f"power of the batch: expected one value for each of {size} channels, got {len(power)}"
        )
    return {
        **batch,
        "s": s,
        "h": h,
        "estimate": estimate,
        "power": power.expand(size).contiguous(),
        "error_var": _error_var(batch.get("error_var", 0.0), h),
        "constellation": constellation,
        "link": link,
    }


def warn_of_path_loss(batch: Any, measured: Measurement) -> None:
    """Warn if the channels of a user's batch have a gain for which its powers do not make up."""
    if isinstance(batch, Mapping) and "link" in batch:  # it is from `ChannelData`, which checks the gain
        return
    h = measured.batch["link"].select(measured.h, -3)
    snr_db = 10 * (measured.power * abs2(h).flatten(1).mean(1)).mean().log10().item()
    if not _USUAL_SNR_DB[0] <= snr_db <= _USUAL_SNR_DB[1]:
        advice = (
            f"the batch has an SNR of {snr_db:.0f} dB, since a training takes the noise power as 1; if h "
            "includes path loss, divide it by the square root of the noise power, or normalise it"
        )
        warn_on_extreme_gain(h, advice, stacklevel=1)


def context_of(batch: Batch, pa: nn.Module | None) -> SchemeContext:
    given = batch["constellation"]
    constellation = _constellation_named(given) if isinstance(given, str) else constellation_of(given)
    return SchemeContext(batch["link"], constellation, pa, *batch["h"].shape[-2:])


def network_inputs(network: nn.Module, batch: Batch, pa: nn.Module | None) -> tuple[Any, dict[str, Any]]:
    """The power that the network gets, and the context that its `forward` names."""
    network = unwrapped(network)
    keywords = keyword_arguments(network, context_of(batch, pa).keywords())
    if "error_var" in keywords_of(network):
        keywords["error_var"] = batch["error_var"]
    power = batch["link"].limits(batch["power"])
    if "pa" not in keywords:
        power = reachable(pa, power, batch["h"].shape[-1])
    return power, keywords


def precoding_matrix(network: nn.Module, batch: Batch, power: Any, keywords: Mapping[str, Any]) -> Tensor:
    """The matrix P in x = P s, `(B, N, M)`, from the method `matrix` of a linear network."""
    matrix = getattr(unwrapped(network), "matrix", None)
    if not callable(matrix) or batch["link"].wideband:
        raise ValueError(
            "loss: the term polynomial_rate needs a flat link, and a linear network with a method "
            f"matrix(h, power); got {type(unwrapped(network)).__name__}"
        )
    named = inspect.signature(matrix).parameters
    return matrix(
        batch["estimate"], power, **{name: value for name, value in keywords.items() if name in named}
    )


def measure(x: Tensor, batch: Batch, pa: nn.Module | None, **further: Any) -> Measurement:
    """Carry the transmit signal to the users. `further` holds further fields of the measurement."""
    link, constellation = batch["link"], context_of(batch, pa).constellation
    check_signal("network", x, batch["s"], batch["h"], link)
    output = link.carry(x, batch["h"], batch["power"], pa)
    if (num_symbols := output.y.shape[-2]) < _MIN_SYMBOLS:
        warnings.warn(
            f"s of the batch: expected at least {_MIN_SYMBOLS} symbols per channel and user, got "
            f"{num_symbols}; each user's gain is estimated from its symbols, so the rates and the errors "
            "miss interference and distortion; give each channel more symbol vectors",
            stacklevel=1,
        )
    return Measurement(
        s=link.select(batch["s"]).flatten(1, -2),
        y=output.y,
        x=x,
        h=batch["h"],
        power=batch["power"],
        radiated=output.measured["radiated"],
        consumed=output.measured["consumed"],
        band_powers=output.measured.get("band_powers"),
        spectrum=output.measured.get("spectrum"),
        constellation=None if isinstance(constellation, str) else constellation,
        pa=pa,
        batch=batch,
        **link.context(),
        **further,
    )


def measure_transceiver(
    transceiver: Transceiver, batch: Batch, pa: nn.Module | None, seed: int, **further: Any
) -> Measurement:
    """A transceiver sends its own symbols in the shape of the batch's symbols, and has its own receiver."""
    generator = torch.Generator().manual_seed(seed)
    inputs = batch["estimate"], batch["power"], batch["error_var"]
    shape = batch["link"].select(batch["s"]).shape
    sent = transmit(transceiver, context_of(batch, pa), shape, *inputs, generator)
    measured = measure(sent.x, batch, pa, seed=seed, **further)
    return replace(
        measured,
        s=sent.s.flatten(1, -2),
        constellation=transceiver.fixed_constellation(),
        received=receive(transceiver, measured.y, sent, generator),
    )


def measure_baseline(baseline: NamedScheme, batch: Batch, seed: int) -> Measurement:
    if isinstance(baseline.whole, nn.Module):
        baseline.whole.to(batch["h"].device)
    if baseline.transceiver is not None:
        return measure_transceiver(baseline.transceiver, batch, baseline.pa, seed)
    outcome = baseline.precode(batch["s"], batch["estimate"], batch["power"], batch["error_var"])
    if not outcome.converged.all():
        message = f"baseline {baseline.label}: some fits or vectors did not converge"
        warnings.warn(message, ConvergenceWarning, stacklevel=1)
    return measure(outcome.x, batch, baseline.pa, seed=seed)


def _error_var(given: Any, h: Tensor) -> Tensor:
    """The error variance of each user, from one value for the batch, for each channel or for each user."""
    error_var = torch.as_tensor(given).to(h.real)
    shape = len(h), h.shape[-2]
    expected = f"error_var of the batch: expected values >= 0 of shape {shape}"
    if error_var.shape not in ((), shape[:1], (len(h), 1), shape):
        raise ValueError(f"{expected}, got {brief(error_var)}")
    require(error_var >= 0, f"{expected}, got a negative value or NaN")
    if error_var.ndim == 1:
        error_var = error_var.unsqueeze(-1)
    return error_var.expand(shape).contiguous()


def _shared(name: str, value: Any) -> Any:
    """The one value of a setting. A `DataLoader` collates the samples' names into a list."""
    if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
        return value
    if len(set(value)) != 1:
        raise ValueError(
            f"{name}: expected the same name in all samples of a batch, got {sorted(set(value))}"
        )
    return value[0]
