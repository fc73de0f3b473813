"""A network for the fair rate in a cell, with unequal users and estimated channels."""

import math

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, check_number
from torchprecode._devices import without_reads
from torchprecode._modes import full_precision
from torchprecode._real import RealModule, abs2
from torchprecode._registry import register
from torchprecode.learned._fair_filter import FILTER_FEATURES, CellUsers, FairFilterNet, Filter, cell_users
from torchprecode.learned._features import SetNet, log_share, network_size, squash
from torchprecode.learned._inputs import waveform_grid, wideband_inputs
from torchprecode.learned._leakage_guard import (
    OWN_MARGIN_DB,
    bands_to_guard,
    check_room_for_guard,
    guard_other_waveform,
    is_own_waveform,
    limit_antennas,
    limit_leakage,
)
from torchprecode.learned._splitting_layers import Layers, run_layers
from torchprecode.learned._training_range import warn_outside_training_range
from torchprecode.link._power import Power
from torchprecode.link.metrics._spectrum import ACLR_LIMIT_DB
from torchprecode.link.ofdm._waveform import OFDM
from torchprecode.precoders._objectives import PerUser, as_per_user
from torchprecode.precoders.wideband._antenna_limit import check_antenna_option
from torchprecode.precoders.wideband._leakage import check_sidelobes

_FEATURES = FILTER_FEATURES + 3
_OVERSAMPLING = 4  # without a waveform
_DRIVE = 0.6  # the fraction of the available power that the linear start radiates before training
# The constants before training, in the order of `Layers.constants`.
_FIRST_LAYER = 1.0, 1.0, 0.0, 1.0, 1.0, 1.0
_INNER_LAYER = 1.0, 1.0, -0.4, 1.4, 1.4, 1.0
_LAST_LAYER = 1.0, 1.0, 0.0, 1.0, 1.0, 0.99


@register("network", "UnfoldedCellNet", wideband=True)
class UnfoldedCellNet(RealModule):
    """A wideband scheme `(s, h, power) -> x` that approximates `WidebandNLRCE` for the fair rate.

    It takes a fixed time, and fits nothing to a channel. With each user's row of the channel normalised, it
    computes

        α, t ← two rounds of WMMSE for the fair rate, with learned corrections      (once per channel)
        x ← Gᴴ (GGᴴ + diag α)⁻¹ diag(t) s                                           (per OFDM symbol)
        repeat for each layer
            x ← one step of Douglas–Rachford splitting between diag(t) s and the peak limit
        attenuate the out-of-band part of x until it meets `aclr_db`, and back off within the peak limit

    Small networks, which all users share, correct each user's regularisation α and amplitude t for the
    clipping, and set the constants of each layer. The last line holds every OFDM symbol near the ACLR limit,
    even on channels on which the layers fail. The same weights serve any K, M and N, and are equivariant to
    permutations of the users and of the antennas. The noise power is taken as 1, and the amplifier as an
    ideal clipper.

    The network is this library's. For the method, see A. Balatsoukas-Stimming and C. Studer, "Deep Unfolding
    for Communications Systems: A Survey and Some New Directions", Proc. IEEE SiPS, 2019.

    Args:
        num_layers: The number of splitting steps, at most 10,000.
        width: The width of the networks' hidden layers, at most 16,384.
        aclr_db: The ACLR limit in dB.
        aclr_per_antenna: Whether each antenna must meet `aclr_db` behind a clipper. In each OFDM symbol, an
            antenna that misses the limit is then filtered and backed off. Such a network cannot be exported.

    Example:
        >>> h, s = tp.Multipath(4, 32, tp.OFDM(64))(), tp.QAM(16).sample((5, 64, 4))
        >>> tp.UnfoldedCellNet()(s, h, 10.0, error_var=0.01).shape
        torch.Size([5, 256, 32])
    """

    def __init__(
        self,
        num_layers: int = 12,
        width: int = 48,
        aclr_db: float = ACLR_LIMIT_DB,
        aclr_per_antenna: bool = False,
    ) -> None:
        super().__init__()
        self.num_layers, self.width = network_size(num_layers, width)
        self.aclr_db = check_number("aclr_db", aclr_db, "(0, 100]")
        self.aclr_per_antenna = check_antenna_option(aclr_per_antenna, aclr_db)
        layers = [_FIRST_LAYER, *[_INNER_LAYER] * (num_layers - 2), _LAST_LAYER][-num_layers:]
        self.constants = nn.Parameter(torch.tensor(layers))
        self.linear_start = FairFilterNet(width)
        self.by_user = SetNet(_FEATURES, width, 2)
        self.by_channel = SetNet(_FEATURES, width, 2 + self.constants.numel())

    @full_precision
    @without_reads
    def forward(
        self, s: Array, h: Array, power: Power, *, error_var: PerUser = None, ofdm: OFDM | None = None
    ) -> Tensor:
        """Precode `s`, `(..., L, K, M)`, for `h`, `(..., K, M, N)`, into `(..., L, T, N)`.

        Args:
            s: The symbols, with a mean power of 1.
            h: The channel, or its estimate.
            power: The available power, linear.
            error_var: The variance of each entry of the error in a user's channel estimate, `(..., M)`.
            ofdm: The waveform, which gives T and the unused subcarriers. Without a waveform, T is 4 K.
        """
        s, h, limits, batch = wideband_inputs(s, h, power, ofdm)
        num_users, num_antennas = h.shape[2:]
        error_var = 0.0 if error_var is None else error_var
        error_var = as_per_user("error_var", error_var, (*batch, num_users), limits).reshape(-1, num_users)
        warn_outside_training_range(self, h, limits, error_var)
        subcarriers, size = waveform_grid(ofdm, h, _OVERSAMPLING)
        check_room_for_guard(subcarriers, size)
        check_sidelobes(self.aclr_db, ofdm)
        oversampling = size / subcarriers.num_used

        users = cell_users(h, limits, error_var)
        start = self.linear_start(users)
        features = _features(users, start, oversampling)
        ridge_change, amplitude_change = self.by_user(features).unbind(-1)
        changes = (start.powers.unsqueeze(-1) * self.by_channel(features)).sum(1).to(limits.dtype)
        constants = self._layer_constants(changes[:, 2:])

        # The layers have one weight σ for all users, so each user's α goes into the scale of its row.
        rows = (start.ridge * ridge_change.exp()).rsqrt()
        drive = math.sqrt(_DRIVE * num_antennas * oversampling) * (changes[:, :1] / 4).exp()
        amplitudes = drive * rows * start.amplitudes * (amplitude_change / 4).exp()
        targets = s * amplitudes.to(limits.dtype)[:, None, None]
        g = users.g * rows.to(limits.dtype)[:, None, :, None]
        x = run_layers(Layers(targets, g, limits.sqrt(), changes[:, 1].exp(), constants), subcarriers, size)

        last_limits = limits * constants[:, -1, -1:].square()
        bands = bands_to_guard(ofdm, subcarriers)
        if is_own_waveform(bands, size, _OVERSAMPLING):
            x = limit_leakage(x, bands, self.aclr_db + OWN_MARGIN_DB, last_limits)
        else:
            x = guard_other_waveform(x, bands, self.aclr_db, last_limits)
        if self.aclr_per_antenna:
            x = limit_antennas(x, bands, ofdm, self.aclr_db, limits)
        return x.reshape(*batch, *x.shape[1:])

    def _layer_constants(self, changes: Tensor) -> Tensor:
        """Each channel's constants, `(B, layers, 6)`. The last layer clips within the peak limit."""
        constants = self.constants.to(changes.dtype) + changes.unflatten(-1, self.constants.shape) / 4
        peaks = constants[..., -1:].clamp(min=0.1)
        last_peak = 1 - nn.functional.softplus(1 - peaks[:, -1:], beta=200)
        return torch.cat([constants[..., :-1], torch.cat([peaks[:, :-1], last_peak], 1)], -1)


def _features(users: CellUsers, start: Filter, oversampling: float) -> Tensor:
    """The features of the linear start, and three more that say how much harm its clipping will do."""
    num_subcarriers, num_antennas = users.g.shape[1], users.g.shape[-1]
    beams = (start.inverse * start.amplitudes[:, None, None]).to(users.g.dtype).mH @ users.g
    beams = beams.flatten(1, 2)
    covariance = beams.mH @ beams / num_subcarriers
    loads = covariance.diagonal(dim1=-2, dim2=-1).real + 1e-12

    # The covariance of the third-order distortion. If the antennas send similar signals, as they do to a
    # single user in line of sight, the distortion is beamformed to the users and cannot be moved elsewhere.
    distortion = covariance * (abs2(covariance) / (loads.unsqueeze(-1) * loads.unsqueeze(-2)))
    at_users = ((users.g.flatten(1, 2) @ distortion).view_as(users.g) * users.g.conj()).real.sum(-1).mean(1)
    unevenness = (log_share(loads).square().mean(-1, keepdim=True) + 1e-4).sqrt()
    features = [
        (num_antennas * at_users + 1e-3).log() - 0.5,
        (4 * unevenness - 1).expand_as(at_users),
        torch.full_like(at_users, 2 * math.log(oversampling / _OVERSAMPLING)),
    ]
    return torch.cat([start.features, squash(torch.stack(features, -1)).to(start.features.dtype)], -1)
