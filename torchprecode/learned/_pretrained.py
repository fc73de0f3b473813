"""The pretrained networks that come with the library."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import torch
from torch import Tensor, nn

from torchprecode._checks import check_choice
from torchprecode._devices import may_read
from torchprecode._modes import is_differentiated, is_transformed, outside_transforms
from torchprecode._registry import register
from torchprecode.io._checkpoint import load_checkpoint, read_weights
from torchprecode.learned._shipped import SHIPPED


def pretrained(name: str) -> nn.Module:
    """Load a pretrained network, which is a scheme `(s, h, power) -> x`.

    All networks were trained with a noise variance of 1, and with the ideal clipper unless another amplifier
    is named below. A network warns when it is called on sizes, powers or channels that are far outside its
    training data, such as users with very unequal gains.

    Args:
        name: `"unfolded"` (an `UnfoldedNet`) and `"linear"` (a `LinearNet`) accept any system size, power and
            constellation. `"unfolded-16qam"` is specialised to 16QAM in the setting of Jedda et al.
            `"unfolded-ofdm"` is for OFDM with 4 times oversampling and an ACLR limit of 45 dB.
            `"unfolded-cell"` (an `UnfoldedCellNet`) is for the fair rate of unequal users at that limit.
            `"distortion-aware"` (a `DistortionAwareNet`, for 2 to 4 users) and `"edge-gnn"` (an `EdgeGNN`,
            for 2 users) are linear precoders for 64 antennas behind `PolynomialPA.feys()`.

    Returns:
        A new copy of the network with frozen weights. Call `.requires_grad_()` to train it further.

    Example:
        >>> tp.pretrained("unfolded")(tp.QAM(16).sample((100, 4)), tp.Rayleigh(4, 32)(), 10.0).shape
        torch.Size([100, 32])
    """
    check_choice("name", name, SHIPPED)
    return load_checkpoint(_path_of(name)).requires_grad_(False)


def pretrained_name(network: nn.Module) -> str | None:
    """The name of the pretrained network whose weights this network has, judged by its last parameter.

    A network that is being trained has no such name.
    """
    parameters = list(network.named_parameters())
    if not parameters:
        return None
    key, parameter = parameters[-1]
    if is_differentiated(parameter) or is_transformed(parameter) or not may_read(parameter):
        return None
    values = parameter.to("cpu", torch.float32)
    for name in SHIPPED:
        shipped = _weights_of(name).get(key)
        if shipped is not None and torch.equal(values, shipped):
            return name
    return None


def _path_of(name: str) -> Path:
    in_wheel = Path(__file__).parent / "weights"
    folder = in_wheel if in_wheel.is_dir() else Path(__file__).parents[2] / "checkpoints"
    return folder / f"{name}.pt"


@cache
def _weights_of(name: str) -> dict[str, Tensor]:
    with outside_transforms():
        return read_weights(_path_of(name))


def _loader(name: str) -> Callable[[], nn.Module]:
    def load() -> nn.Module:
        return pretrained(name)

    load.__doc__ = SHIPPED[name].summary
    return load


for _name, _shipped in SHIPPED.items():
    register("scheme", _name, wideband=_shipped.wideband)(_loader(_name))
