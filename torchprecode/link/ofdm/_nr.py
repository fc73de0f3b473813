"""The numerology of 5G NR carriers below 7 GHz."""

import math

from torchprecode._checks import check_choice

NORMAL_PREFIX = 144 / 2048  # the cyclic prefix as a fraction of the OFDM symbol
# 3GPP TS 38.104, Table 5.3.2-1: the resource blocks of 12 subcarriers, by spacing (kHz) and bandwidth (MHz).
_WIDTHS = (5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100)
_RESOURCE_BLOCKS: dict[float, dict[int, int]] = {
    15: dict(zip(_WIDTHS[:10], (25, 52, 79, 106, 133, 160, 188, 216, 242, 270), strict=True)),
    30: dict(zip(_WIDTHS, (11, 24, 38, 51, 65, 78, 92, 106, 119, 133, 162, 189, 217, 245, 273), strict=True)),
    60: dict(zip(_WIDTHS[1:], (11, 18, 24, 31, 38, 44, 51, 58, 65, 79, 93, 107, 121, 135), strict=True)),
}


def nr_subcarriers(bandwidth_mhz: int, spacing_khz: int) -> int:
    check_choice("spacing_khz", spacing_khz, _RESOURCE_BLOCKS)
    check_choice(f"bandwidth_mhz at {spacing_khz} kHz", bandwidth_mhz, _RESOURCE_BLOCKS[spacing_khz])
    return 12 * _RESOURCE_BLOCKS[spacing_khz][bandwidth_mhz]


def nr_bandwidth_mhz(num_subcarriers: int, spacing_khz: float | None, prefix: int, size: int) -> float | None:
    """The channel bandwidth of the NR carrier that has these subcarriers and this prefix, if there is one."""
    if spacing_khz is None or prefix != round(size * NORMAL_PREFIX):
        return None
    for bandwidth, blocks in _RESOURCE_BLOCKS.get(spacing_khz, {}).items():
        if 12 * blocks == num_subcarriers:
            return float(bandwidth)
    return None


def default_fft_size(num_subcarriers: int) -> int:
    """The smallest 2ⁿ or 3 · 2ⁿ that oversamples at least 3.3 times."""
    return min(odd * 2 ** math.ceil(math.log2(3.3 * num_subcarriers / odd)) for odd in (1, 3))
