"""Calling a user's receiver with the arguments that it names."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from inspect import Parameter

from torch import Size, Tensor

from torchprecode.link._receivers import collecting_receiver_calls, unsuited_constellation, waveform_of
from torchprecode.link.modulation._constellation import Constellation
from torchprecode.link.ofdm._waveform import subcarriers_of

NOISE_VAR = 1.0  # a sweep's powers are relative to the noise
_NO_CHANNEL = "the channel is not available to a receiver"
_SYMBOL_NAMES = re.compile(
    r"((true|tx|sent|transmitted|known|pilot)_)?(s|symbols?|pilots?)(_(true|tx|sent))?|sent", re.IGNORECASE
)


class ReceiverCall:
    """Calls a receiver with the received signal `r`, and fills its other required arguments by name.

    | argument | value |
    | --- | --- |
    | `s`, `symbols`, `pilots`, `true_symbols` and the like | the transmitted symbols |
    | `noise_var` | the noise variance, 1.0 |
    | `constellation` | the sweep's constellation |
    | a lone second argument of another name | the transmitted symbols, with a warning |

    A receiver that has `num_pilots` needs the symbols, so it gets no warning. An argument that has a default
    keeps that default, and `*args` receives only `r`.

    Attributes:
        doubts: The mistakes in the use of `BlindGain` and `PilotGain` that the calls so far have shown.
    """

    def __init__(
        self, receiver: Callable[..., Tensor], constellation: Constellation, has_waveform: bool
    ) -> None:
        self.doubts: set[str] = set()
        self._receiver = receiver
        self._constellation = constellation
        self._required = _required_arguments(receiver)
        self._ofdm = waveform_of(receiver)
        if self._ofdm is not None and not has_waveform:
            raise ValueError(
                "receiver: expected no ofdm, as the sweep has no waveform; set one, or omit ofdm"
            )

    def __call__(self, r: Tensor, s: Tensor) -> object:
        """Return the receiver's output for `r`. Both `r` and the symbols `s` are `(B, symbols, M)`."""
        if self._ofdm is None:
            return self._call(r, s)
        subcarriers = subcarriers_of(self._ofdm)
        count = subcarriers.num_used
        if r.shape[1] % count:
            raise ValueError(f"receiver: expected the sweep's waveform as its ofdm, got {count} subcarriers")
        r, s = (subcarriers.spread(each.unflatten(1, (-1, count))) for each in (r, s))
        return subcarriers.select(self._call(r, s)).flatten(1, 2)

    def _call(self, r: Tensor, s: Tensor) -> Tensor:
        positional: list[object] = [r]
        keywords = {}
        context = {"noise_var": NOISE_VAR, "constellation": self._constellation}
        for argument in self._required:
            value = context[argument.name] if argument.name in context else s.clone()
            if argument.kind is Parameter.KEYWORD_ONLY:
                keywords[argument.name] = value
            else:
                positional.append(value)
        with collecting_receiver_calls() as calls:
            try:
                return self._receiver(*positional, **keywords)
            finally:
                for called, shape in calls:
                    self.doubts.update(self._doubts_about(called, shape, r))

    def _doubts_about(self, called: object, shape: Size, r: Tensor) -> Iterator[str]:
        """Check one of the library's receivers, which got an input of this shape when the sweep gave `r`."""
        name = type(called).__name__
        if (assumed := unsuited_constellation(called, self._constellation)) is not None:
            yield (
                f"receiver: its {name} is built for {assumed}, but the sweep sends {self._constellation}, so "
                "its gain is wrong; use receiver='blind', or let your receiver take (r, constellation)"
            )
        num_pilots = getattr(called, "num_pilots", 0)
        if num_pilots and not hasattr(self._receiver, "num_pilots"):
            yield (
                f"receiver: the {name} inside it uses {num_pilots} pilots, but the sweep counts them as "
                f"data; to leave them out, give your receiver the attribute num_pilots = {num_pilots}"
            )
        ofdm = waveform_of(called)
        if ofdm is not None and self._ofdm is None and shape == r.shape:
            yield (
                f"receiver: the {name} inside it has an ofdm, but a sweep gives your receiver all symbols of "
                f"a user on one axis, (B, symbols, M); build the {name} without ofdm"
            )


def _required_arguments(receiver: Callable[..., Tensor]) -> list[Parameter]:
    """The arguments after `r` that have no default. Refuses a receiver whose arguments cannot be filled."""
    try:
        signature = inspect.signature(_function_of(receiver))
    except ValueError:  # torch's built-in functions have no signature
        return []
    refusal = TypeError(
        "receiver: expected a callable (r) or (r, s), which may also name noise_var and constellation, got "
        f"one that takes {signature}; {_NO_CHANNEL}"
    )
    try:
        signature.bind_partial("r")
    except TypeError:
        raise refusal from None

    _, *others = signature.parameters.values()
    _warn_of_another_noise_var(receiver, others)
    required = [argument for argument in others if _is_required(argument)]
    unknown = [argument for argument in required if not _is_known(argument.name)]
    if unknown:
        if len(required) > 1 or unknown[0].kind is Parameter.KEYWORD_ONLY:
            raise refusal
        if not getattr(receiver, "num_pilots", 0):
            warnings.warn(
                f"receiver: its argument {unknown[0].name!r} is given the true transmitted symbols, which a "
                "real receiver does not know; name it s if that is intended, or noise_var to get the noise "
                f"variance; {_NO_CHANNEL}",
                stacklevel=2,
            )
    return required


def _function_of(receiver: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """The function that names a receiver's arguments. A module's own call takes only `*args`."""
    if isinstance(receiver, partial):
        return partial(_function_of(receiver.func), *receiver.args, **receiver.keywords)
    uncompiled = getattr(receiver, "_orig_mod", receiver)  # where torch.compile keeps the module
    return getattr(uncompiled, "forward", uncompiled)


def _is_required(argument: Parameter) -> bool:
    is_variadic = argument.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
    return argument.default is Parameter.empty and not is_variadic


def _is_known(name: str) -> bool:
    return name in ("noise_var", "constellation") or _SYMBOL_NAMES.fullmatch(name) is not None


def _warn_of_another_noise_var(receiver: Callable[..., Tensor], arguments: list[Parameter]) -> None:
    """Warn if `noise_var` keeps a default that is not the noise variance, unless a partial has chosen it."""
    if "noise_var" in getattr(receiver, "keywords", ()):
        return
    for argument in arguments:
        is_right = isinstance(argument.default, int | float) and argument.default == NOISE_VAR
        if argument.name == "noise_var" and not _is_required(argument) and not is_right:
            warnings.warn(
                f"receiver: its argument 'noise_var' keeps its default {argument.default!r}, but the noise "
                f"variance is {NOISE_VAR}; remove the default to get the noise variance",
                stacklevel=2,
            )
