"""Imperfect channel estimates."""

import math

import torch
from torch import Tensor

from torchprecode._checks import Array, as_complex, check_number
from torchprecode._real import complex_normal


def estimate_channel(h: Array, csi_error: float, generator: torch.Generator | None = None) -> Tensor:
    """An imperfect channel estimate, by the Gauss-Markov model: ĥ = √(1 − ε) h + √ε e.

    The entries of e are independent CN(0, g), where g is the user's mean |h|² over the antennas.

    For i.i.d. Rayleigh channels of known gain, the MMSE estimate of h given ĥ is √(1 − ε) ĥ, and ε is the
    NMSE of that estimate: ε = E‖h − √(1 − ε) ĥ‖² / E‖h‖². The returned ĥ is scaled to keep the mean gain of
    h. Its own error, E‖h − ĥ‖² / E‖h‖² = 2 − 2√(1 − ε), is close to ε only for small ε.

    Args:
        h: The true channel, `(..., M, N)`.
        csi_error: The NMSE ε of the channel estimate as defined above, linear, in [0, 1].
        generator: The random generator for the error.

    Returns:
        The estimate ĥ, `(..., M, N)`.

    Example:
        >>> h = tp.Rayleigh(2, 8)()
        >>> torch.equal(tp.estimate_channel(h, 0.0), h)
        True
    """
    h = as_complex("h", h, "num_users", "num_antennas")
    nmse = check_number("csi_error", csi_error, "[0, 1]")
    error = complex_normal(h.shape, h, generator)  # always drawn, so that later draws do not depend on ε
    if not nmse:
        return h.clone()
    level = torch.linalg.vector_norm(h, dim=-1, keepdim=True) / math.sqrt(h.shape[-1])
    return math.sqrt(1 - nmse) * h + math.sqrt(nmse) * level * error
