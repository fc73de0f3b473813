"""Loading channels from a file."""

import os
from collections.abc import Iterable
from dataclasses import replace

from torch import Tensor

from torchprecode.io._channels._read import read_channels
from torchprecode.link.ofdm._link import OFDMLink
from torchprecode.link.ofdm._waveform import OFDM


def load_channels(
    path: str | os.PathLike[str],
    *,
    key: str | None = None,
    axes: str | None = None,
    normalize: str = "none",
    users: Iterable[int] | None = None,
    drop_nan: bool = False,
    max_bytes: int = 2**31,
    ofdm: OFDM | None = None,
) -> Tensor:
    """Load channels from a `.npy`, `.npz`, `.pt`, `.mat`, HDF5, NetCDF or text file. Nothing is unpickled.

    Args:
        path: The file. Its suffix gives the format.
        key: The variable to load, if the file holds several. This can be a name `"H"`, a field `"data.H"`, a
            cell `"H{2}"` (counted from 1), all cells stacked on a new first axis `"H{:}"`, or a real and an
            imaginary part `"H_re,H_im"`. For a path list, it names the gains and then the delays, as in
            `"gain,delay"`. The delays are in seconds, unless their name ends in `_ns`.
        axes: One letter per axis of the variable: `m` for users, `n` for antennas, `b` for any axis to
            flatten into the batch, and `c` for the real and imaginary parts. A wideband channel also has `k`
            for subcarriers, `t` for taps or `p` for paths. Parentheses split an axis: in `"(bm4)n"`, every 4
            rows are one channel. `axes` can be omitted only for a complex `(M, N)` or `(B, M, N)` array with
            M <= N in a NumPy or PyTorch file, and for the path list `a` and `tau` of Sionna.
        normalize: Scale to a mean |h|² of 1 over the whole set (`"global"`), per `"channel"` or per `"user"`.
            The default `"none"` does not scale.
        users: The indices of the users to keep, counted from 0. They are selected before the check for NaN
            and before normalisation.
        drop_nan: Drop the realisations that hold NaN or infinity, instead of refusing the file.
        max_bytes: The size limit in bytes. Data with a larger declared size is refused before it is read.
        ofdm: The waveform of a wideband link. Path lists need it. Path lists and taps then become frequency
            responses on its subcarriers, and all channels are checked against its cyclic prefix. Its unused
            subcarriers are set to 0, and count in no normalisation.

    Returns:
        Channels `(B, M, N)`, wideband channels `(B, K, M, N)`, or taps `(B, D, M, N)` for `OFDM.response`.
        They are on the CPU, as complex64 if the file is in single precision and as complex128 otherwise.

    Raises:
        FileNotFoundError: If the file is missing.
        ValueError: If the file is ambiguous, damaged or too large, or if its values are not finite. The
            message lists the file's variables.

    Warns:
        ChannelGainWarning: If `normalize="none"` and the mean gain is more than 10 dB away from 0 dB.

    Examples:
        >>> import numpy as np
        >>> import torchprecode as tp
        >>> np.savez("site.npz", H=np.full((16, 4, 100), 3e-5 + 4e-5j), position=np.zeros((4, 3)))
        >>> h = tp.load_channels("site.npz", key="H", axes="nmb", normalize="user", users=[0, 2])
        >>> h.shape
        torch.Size([100, 2, 16])
        >>> h[0, 0, 0]
        tensor(0.6000+0.8000j, dtype=torch.complex128)
    """
    found = read_channels(
        path, key=key, axes=axes, users=users, drop_nan=drop_nan, max_bytes=max_bytes, ofdm=ofdm
    )
    if ofdm is None:
        return found.normalized(normalize)
    link = OFDMLink(ofdm)
    h = link.channels_from_taps(found.h, None, max_bytes) if found.has_taps else found.h
    return link.spread(replace(found, h=link.select(h, -3), has_taps=False).normalized(normalize), -3)
