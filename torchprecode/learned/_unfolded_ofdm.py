"""The wideband solver, unrolled into a few learned steps."""

import math

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, check_count
from torchprecode._devices import invert, without_reads
from torchprecode._modes import full_precision
from torchprecode._real import RealModule, abs2
from torchprecode._registry import register
from torchprecode.learned._features import log_share, network_size, squash
from torchprecode.learned._inputs import waveform_grid, wideband_inputs
from torchprecode.learned._leakage_guard import (
    bands_to_guard,
    check_room_for_guard,
    guard_other_waveform,
    is_own_waveform,
    limit_antennas,
)
from torchprecode.learned._splitting_layers import Layers, run_layers
from torchprecode.learned._training_range import warn_outside_training_range
from torchprecode.link._power import Power
from torchprecode.link.metrics._spectrum import ACLR_LIMIT_DB
from torchprecode.link.ofdm._waveform import OFDM
from torchprecode.precoders.wideband._antenna_limit import check_antenna_option
from torchprecode.precoders.wideband._leakage import check_sidelobes, check_target

_FEATURES = 6
_START = (1.0, 1.0, -0.6, 1.6, 1.5, 1.0)  # the solver's own constants, in the order of `Layers.constants`


@register("network", "UnfoldedOFDMNet", wideband=True)
class UnfoldedOFDMNet(RealModule):
    """A wideband scheme `(s, h, power) -> x` that unfolds the solver of `WidebandNLRCE` into a few layers.

    Each layer is one step of Douglas–Rachford splitting with six learned constants: the amplitude of the
    symbols, the reflection, the memory, the step size, the damping of the leakage and the clipping level. A
    small network adapts the constants to the channel's load M/N, to how evenly it uses the antennas, and to
    its SNR, so nothing is fitted per channel. The last layer clips within the peak limit. The same
    weights serve any K, M and N. The noise power is taken as 1.

    On its own waveform, which has T = `oversampling` · K and no unused subcarriers, the ACLR is whatever the
    network has learned. On any other waveform, such as an NR carrier, a last step attenuates the out-of-band
    part of each OFDM symbol until it meets `aclr_db`.

    The network is this library's. For the method, see A. Balatsoukas-Stimming and C. Studer, "Deep Unfolding
    for Communications Systems: A Survey and Some New Directions", Proc. IEEE SiPS, 2019.

    Args:
        num_layers: The number of steps, at most 10,000.
        width: The width of the network's hidden layers, at most 16,384.
        oversampling: The oversampling factor T / K of the network's own waveform.
        aclr_db: The ACLR limit in dB on any other waveform. `None` leaves out the last step.
        aclr_per_antenna: Whether each antenna must meet `aclr_db` behind a clipper. In each OFDM symbol, an
            antenna that misses the limit is then filtered and backed off. Such a network cannot be exported.

    Example:
        >>> h, s = tp.Multipath(4, 32, tp.OFDM(64))(), tp.QAM(16).sample((5, 64, 4))
        >>> tp.UnfoldedOFDMNet()(s, h, 10.0).shape
        torch.Size([5, 256, 32])
    """

    def __init__(
        self,
        num_layers: int = 10,
        width: int = 32,
        oversampling: int = 4,
        aclr_db: float | None = ACLR_LIMIT_DB,
        aclr_per_antenna: bool = False,
    ) -> None:
        super().__init__()
        self.num_layers, self.width = network_size(num_layers, width)
        self.oversampling = check_count("oversampling", oversampling, maximum=64)
        self.aclr_db = check_target(aclr_db)
        self.aclr_per_antenna = check_antenna_option(aclr_per_antenna, aclr_db)
        self.embed, self.mix = nn.Linear(_FEATURES, width), nn.Linear(width, width)
        self.out = nn.Linear(width, 2 + len(_START) * num_layers)
        nn.init.zeros_(self.out.weight)
        nn.init.zeros_(self.out.bias)

    @full_precision
    @without_reads
    def forward(self, s: Array, h: Array, power: Power, *, ofdm: OFDM | None = None) -> Tensor:
        """Precode `s`, `(..., L, K, M)`, for `h`, `(..., K, M, N)`, into `(..., L, T, N)`.

        Args:
            s: The symbols, with a mean power of 1.
            h: The channel, or its estimate.
            power: The available power, linear.
            ofdm: The waveform, which gives T and the unused subcarriers. Without a waveform, T is
                `oversampling` times K.
        """
        s, h, limits, batch = wideband_inputs(s, h, power, ofdm)
        subcarriers, size = waveform_grid(ofdm, h, self.oversampling)
        oversampling = size / subcarriers.num_used
        warn_outside_training_range(self, h, limits)

        g = h * (limits / oversampling).sqrt()[:, None, None]
        features, amplitude, typical = _channel_features(g, oversampling)
        hidden = nn.functional.silu(
            self.mix(nn.functional.silu(self.embed(features.to(self.out.weight.dtype))))
        )
        common, by_layer = squash(self.out(hidden)).to(limits.dtype).tensor_split([2], -1)
        constants = limits.new_tensor(_START) + by_layer.unflatten(-1, (self.num_layers, -1)) / 4
        levels, peaks = (
            constants[..., :1] * (0.8 * amplitude * (common[:, 0] / 4).exp())[:, None, None],
            constants[..., 5:],
        )
        peaks = torch.cat([peaks[:, :-1].clamp(min=0.1), peaks[:, -1:].clamp(0.1, 1)], 1)
        constants = torch.cat([levels, constants[..., 1:5], peaks], -1)
        layers = Layers(s, g, limits.sqrt(), 0.1 * typical * common[:, 1].exp(), constants)
        x = run_layers(layers, subcarriers, size)
        bands = bands_to_guard(ofdm, subcarriers)
        if self.aclr_db is not None and not is_own_waveform(bands, size, self.oversampling):
            check_room_for_guard(subcarriers, size)
            check_sidelobes(self.aclr_db, ofdm)
            x = guard_other_waveform(x, bands, self.aclr_db, limits)
        if self.aclr_db is not None and self.aclr_per_antenna:
            x = limit_antennas(x, bands, ofdm, self.aclr_db, limits)
        return x.reshape(*batch, *x.shape[1:])


def _channel_features(g: Tensor, oversampling: float) -> tuple[Tensor, Tensor, Tensor]:
    """The features, the amplitude at which the Wiener filter delivers, and GGᴴ's mean eigenvalue."""
    users, antennas = g.shape[2:]
    gram, ridge = g @ g.mH, users / (antennas * oversampling)
    typical = gram.diagonal(dim1=-2, dim2=-1).real.mean((1, 2))
    shift = (ridge + 1e-5 * typical)[:, None, None]
    inverse = invert(gram + torch.diag_embed(shift.expand(-1, 1, users)))
    error = inverse.diagonal(dim1=-2, dim2=-1).real.mean((1, 2))
    energy = (inverse @ gram * inverse.mT).real.sum((-2, -1)).mean(1)  # of the filter, on a subcarrier
    amplitude = (antennas * oversampling / energy).sqrt()
    unevenness = log_share(abs2(g).sum((1, 2))).square().mean(-1).add(1e-4).sqrt()
    features = [
        amplitude.log() - 2,
        -(ridge * error).log() / 2 - 2,
        (error * (typical + ridge)).log(),  # what the users cost each other
        torch.full_like(error, math.log(users / antennas) + 2),
        torch.full_like(error, 4 / users),
        8 * unevenness - 1,  # unevenly loaded antennas leak more
    ]
    return squash(torch.stack(features, -1)), amplitude, typical
