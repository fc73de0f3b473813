"""The derivative of clipping, which the backward kernels share."""

from typing import Any

from torchprecode.kernels._arithmetic import abs2, dot, fma, larger, sqrt, where, zero
from torchprecode.kernels._launch import part


@part
def through_clipper(of_output: Any, value: Any, peak: Any, of_peak: Any) -> tuple[Any, Any]:
    """For the output clip(value), the gradient of the value, and `of_peak` plus the gradient of the peak.

    A clipped value passes on only the part of the gradient that turns its phase. The part along the value
    goes to the peak.
    """
    amplitude = sqrt(larger(abs2(value), 1e-36))
    is_clipped, inverse = amplitude > peak, 1 / amplitude
    radial = dot(of_output, value, zero(amplitude)) * inverse * is_clipped
    gain = where(is_clipped, peak * inverse, is_clipped + 1)
    return fma(value, -radial * inverse, of_output) * gain, of_peak + radial
