"""The soft demapper: the log-likelihood ratio of each bit."""

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, as_complex, as_positive, broadcast_batches
from torchprecode._devices import without_reads
from torchprecode._modes import full_precision
from torchprecode._real import abs2
from torchprecode._registry import register
from torchprecode.link.modulation._constellation import Constellation, soft_bits
from torchprecode.link.modulation._names import keep_constellation


@register()
class SoftBits(nn.Module):
    """The soft demapper, which computes the exact log-likelihood ratio (LLR) of each bit.

    The LLR is log(Σ_{c: bit = 1} exp(−|r − c|² / σ²) / Σ_{c: bit = 0} exp(−|r − c|² / σ²)), where c runs over
    the constellation points. This is log P(1) / P(0), the sign convention of Sionna's decoders.

    Args:
        constellation: The constellation of the transmitted symbols.

    Example:
        >>> tp.SoftBits(tp.QAM(4))(torch.tensor([0.5 - 1j]), noise_var=1.0)
        tensor([[-1.4142, 2.8284]])
    """

    _constellation: Constellation

    def __init__(self, constellation: Constellation) -> None:
        super().__init__()
        keep_constellation(self, constellation)

    @full_precision
    @without_reads
    def forward(self, r: Array, noise_var: float | Array) -> Tensor:
        """Return the LLRs `(..., bits_per_symbol)`, which are differentiable in both arguments.

        Args:
            r: The symbol estimates, which are the received signal after the receiver's gain, `(...)`.
            noise_var: The variance σ² of the error in `r`, noise and distortion together. It broadcasts over
                `r`.
        """
        r = as_complex("r", r)
        variance = as_positive("noise_var", noise_var, r)
        shape = broadcast_batches(r=r.shape, noise_var=variance.shape)
        return soft_bits(self._constellation, r.expand(shape), variance)


def gaussian_soft_bits(r: Tensor, means: Tensor, variances: Tensor) -> Tensor:
    """The LLRs of `r`, `(...)`, if each label arrives with its own mean and variance, `(..., order)`."""
    log_likelihoods = -abs2(r.unsqueeze(-1) - means) / variances - variances.log()
    return _marginal_log_ratios(log_likelihoods)


def _marginal_log_ratios(log_likelihoods: Tensor) -> Tensor:
    """The LLR of each bit from the log-likelihood of each label, `(..., order)`.

    The labels form a table, with the first bits as the row and the last bits as the column. The sums of the
    rows and of the columns are two smaller problems of the same kind, so each label is summed only twice.
    """
    order = log_likelihoods.shape[-1]
    if order == 2:
        return log_likelihoods[..., 1:] - log_likelihoods[..., :1]
    table = log_likelihoods.unflatten(-1, (2 ** (order.bit_length() // 2), -1))
    return torch.cat([_marginal_log_ratios(table.logsumexp(axis)) for axis in (-1, -2)], -1)
