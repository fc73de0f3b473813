"""The computational complexity of any scheme, in operations per channel and per symbol."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, as_complex, as_symbols, brief, broadcast_batches
from torchprecode._registry import is_own, is_wideband
from torchprecode._warnings import needless_options_allowed
from torchprecode.deployment._conventions import KINDS
from torchprecode.deployment._counter import NumPyWatch, OperationCounter
from torchprecode.learned._transceiver import Transceiver
from torchprecode.link._power import Power, available_power
from torchprecode.link.modulation._constellation import Constellation
from torchprecode.link.ofdm._waveform import OFDM
from torchprecode.precoders._scheme import (
    PerChannel,
    Scheme,
    class_of,
    defaults_left,
    is_scheme,
    with_error_var,
    with_options,
)
from torchprecode.study._keywords import keywords_of


@dataclass(frozen=True)
class OperationCount:
    """The real floating-point operations of a scheme, as means over the channels and the symbols.

    A channel that is used for L symbols costs `per_channel + L * per_symbol` operations.

    Attributes:
        per_channel: The operations that do not depend on the symbols, such as computing a filter or a fit.
        per_symbol: The operations for each symbol vector or, on the OFDM link, for each OFDM symbol.
        total: The operations for one channel together with all the symbols that were given for it.
        by_kind: `total`, split into `"products"` of matrices, Fourier `"transforms"`, `"decompositions"`
            (with inverses and solves) and `"elementwise"` operations (with sums).
        uncounted: The operators whose cost is unknown, and `"NumPy"` if the scheme used it. Unless this is
            empty, the counts are lower bounds.

    Example:
        >>> s, h = tp.QAM(16).sample((10, 4)), tp.Rayleigh(4, 32)()
        >>> count = tp.count_operations(lambda s, h, power: s @ h.conj(), s, h, 10.0)
        >>> count.per_channel, count.per_symbol, count.by_kind["products"]
        (0.0, 1024.0, 10240.0)
    """

    per_channel: float
    per_symbol: float
    total: float
    by_kind: Mapping[str, float]
    uncounted: tuple[str, ...]


def count_operations(
    scheme: Scheme,
    s: Array,
    h: Array,
    power: Power,
    *,
    ofdm: OFDM | None = None,
    error_var: Array | None = None,
    constellation: Constellation | str | None = None,
    pa: nn.Module | None = None,
) -> OperationCount:
    """Run a scheme once, and count its real floating-point operations per channel and per symbol.

    The count covers every PyTorch operator that runs, so it includes the fits and the iterations that these
    inputs need. The compiled kernels are switched off meanwhile. A complex multiply-add counts as 8
    operations, an FFT of length n as 5 n log₂ n, and the inverse of a complex n × n matrix as 8 n³. The
    manual lists all conventions. An operator without a convention, or work in NumPy, causes a warning.

    As in a sweep, a scheme receives those of the four keyword arguments that it names.

    Args:
        scheme: A callable `(s, h, power) -> x`, such as a network or a `PerChannel`.
        s: The symbols, `(..., L, M)`, or `(..., L, K, M)` on the OFDM link.
        h: The channels, `(..., M, N)`, or `(..., K, M, N)` on the OFDM link.
        power: The available power, linear. For a batch of B channels, a module of your own gets a number as
            a tensor `(B,)`, as it does in a training.
        ofdm: The waveform of the OFDM link.
        error_var: The variance of each user's channel estimation error, `(..., M)`.
        constellation: The constellation of the symbols, or `"gaussian"`.
        pa: The amplifier that the scheme is designed for.

    Example:
        >>> s, h = tp.QAM(16).sample((100, 4)), tp.Rayleigh(4, 32)()
        >>> tp.count_operations(tp.PerChannel(tp.Wiener), s, h, 10.0).per_symbol  # 8 M N
        1024.0
    """
    if not is_scheme(scheme):
        raise TypeError(
            "scheme: expected a callable (s, h, power) -> x, such as PerChannel(Wiener) or "
            f'pretrained("unfolded"), got {brief(scheme)}'
        )
    if isinstance(scheme, Transceiver):
        constellation = scheme.fixed_constellation()
        scheme = scheme.precoder
    s, h = as_symbols(s).clone(), as_complex("h", h, "num_users", "num_antennas")
    power_batch = available_power(power).shape
    if isinstance(scheme, nn.Module) and not is_own(scheme):
        power = _as_in_training(power, s, h, ofdm)
    run = _with_context(scheme, ofdm=ofdm, error_var=error_var, constellation=constellation, pa=pa)
    with (
        needless_options_allowed("constellation|pa|ofdm|error_var"),
        torch.compiler.set_stance("force_eager"),
        NumPyWatch() as numpy,
        OperationCounter(s) as counter,
    ):
        x = run(s, h, power)

    x = as_complex("the scheme's output", x, "num_vectors", "num_antennas")
    is_ofdm = ofdm is not None or is_wideband(class_of(scheme)) or x.shape[-2] != s.shape[-2]
    num_channels = math.prod(broadcast_batches(h=h.shape[: -3 if is_ofdm else -2], power=power_batch))
    num_symbols = math.prod(x.shape[: -2 if is_ofdm else -1])
    uncounted = sorted(counter.uncounted) + (["NumPy"] if numpy.is_used else [])
    if uncounted:
        message = f"the count is a lower bound, since it leaves out the work done in {', '.join(uncounted)}"
        warnings.warn(message, stacklevel=2)
    by_kind = {kind: (counter.on_channels[kind] + counter.on_symbols[kind]) / num_channels for kind in KINDS}
    return OperationCount(
        per_channel=sum(counter.on_channels.values()) / num_channels,
        per_symbol=sum(counter.on_symbols.values()) / num_symbols,
        total=sum(by_kind.values()),
        by_kind=by_kind,
        uncounted=tuple(uncounted),
    )


def _as_in_training(power: Power, s: Tensor, h: Tensor, ofdm: OFDM | None) -> Power:
    """One power for each channel, if the power is a number and the inputs have one batch axis."""
    is_batch = s.ndim == h.ndim == (3 if ofdm is None else 4) and len(s) == len(h)
    return h.real.new_full((len(h),), power) if is_batch and isinstance(power, int | float) else power


def _with_context(scheme: Scheme, **context: Any) -> Scheme:
    """The scheme with that part of the context which it names and has no value for."""
    if not isinstance(scheme, PerChannel):
        return partial(scheme, **{name: context.get(name) for name in keywords_of(scheme)})
    error_var = context.pop("error_var")
    given = {name: context[name] for name in defaults_left(scheme, context) if context[name] is not None}
    scheme = with_options(scheme, scheme.options | given)
    return scheme if error_var is None else with_error_var(scheme, error_var)
