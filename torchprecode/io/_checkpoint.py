"""Checkpoints: a module's description and state in a file that loads with `weights_only=True`."""

import io
import os
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from torchprecode._checks import check_finite
from torchprecode._files import write_atomically
from torchprecode.io._description import describe, rebuild, warn_of_unknown_arguments
from torchprecode.io._wrappers import with_wrappers, without_wrappers

_MAX_BYTES = 2**32


def save_checkpoint(
    module: nn.Module, path: str | os.PathLike[str], options: Mapping[str, Any] | None = None
) -> None:
    """Save a network, a `Transceiver`, an amplifier or a fitted precoder.

    A sweep accepts the path of a saved network as a scheme, and the path of a saved amplifier as `pa`.

    Args:
        module: The module to save. The wrappers of `torch.compile`, of data parallelism and of
            `AveragedModel` are not saved.
        path: The file, usually with the suffix `.pt`. An existing file is replaced only after the new file is
            complete.
        options: For a class of your own, the keyword arguments that build it: numbers, text and lists.
            Numbers and text that the module keeps as attributes of the same name are saved automatically. If
            `options` is not given, a warning lists the remaining arguments. For your own parts of a
            `Transceiver`, give a dict per part, as in `{"receiver": {"sizes": [32, 32]}}`.

    Example:
        >>> tp.save_checkpoint(tp.RappPA(smoothness=3.0), "rapp.pt")
        >>> tp.load_checkpoint("rapp.pt")
        RappPA(smoothness=3.0)
    """
    if not isinstance(module, nn.Module):
        raise TypeError(f"module: expected an nn.Module, got {module!r}")
    if isinstance(module, torch.optim.swa_utils.AveragedModel):
        module = module.module
    if options is None:
        warn_of_unknown_arguments(module, "options")
    state = {
        name: tensor.detach().cpu() for name, tensor in without_wrappers(module.state_dict(), module).items()
    }
    buffer = io.BytesIO()
    torch.save({"torchprecode": describe(module, options), "state_dict": state}, buffer)
    path = Path(path).expanduser()
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, buffer.getvalue())


def load_checkpoint(
    path: str | os.PathLike[str],
    classes: Iterable[type[nn.Module]] = (),
    options: Mapping[str, Any] | None = None,
) -> nn.Module:
    """Load the module in a file from `save_checkpoint`, or in a Lightning checkpoint of a fit or a training.

    Nothing is unpickled, and a file never makes the library import anything.

    Args:
        path: The file.
        classes: Your own classes that the file may hold.
        options: Keyword arguments for the saved module's class, if the file was saved without them.

    Returns:
        The module, on the CPU and in evaluation mode.

    Raises:
        ValueError: If the file is damaged, of another kind, or from a later format version.

    Example:
        >>> tp.save_checkpoint(torch.nn.Linear(2, 3), "mine.pt", options={"bias": True})
        >>> tp.load_checkpoint("mine.pt", classes=[torch.nn.Linear]).weight.shape
        torch.Size([3, 2])
    """
    if not isinstance(classes, Iterable) or isinstance(classes, str):
        raise TypeError(f"classes: expected a list such as [MyNet], got {classes!r}")
    hint = "; a class of your own may need options={...}" if classes else ""
    try:
        description, state = _unpack(_read_tensors(Path(path).expanduser()))
        module = rebuild(description, classes, options)
        module.load_state_dict(with_wrappers(state, module), assign=True)  # in the saved precision
        for name, tensor in state.items():
            check_finite(name, tensor)
    except (ValueError, RuntimeError, KeyError, TypeError) as error:
        cause = str(error)
        if not isinstance(error, ValueError):
            cause = f"its contents do not fit together{hint} ({error})"
        raise ValueError(f"{path}: {' '.join(cause.split())}") from error
    return module.eval()


def read_weights(path: Path) -> dict[str, Tensor]:
    """The state in a checkpoint. No module is built, so no random numbers are drawn."""
    _, state = _unpack(_read_tensors(path))
    return state


def _read_tensors(path: Path) -> Any:
    """Read a PyTorch file after verifying its checksums, which `torch.load` does not verify."""
    path.open("rb").close()  # a missing or forbidden file keeps its OSError
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise zipfile.LargeZipFile
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
        return torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # a damaged file can raise many types of exception
        raise ValueError(
            "expected a checkpoint of tensors and primitives, of 4 GiB at most, got a file that is damaged, "
            f"of another kind, or holds pickled objects, which are never loaded ({type(error).__name__})"
        ) from error


def _unpack(content: Any) -> tuple[Mapping[str, Any], dict[str, Tensor]]:
    if not isinstance(content, dict) or not {"torchprecode", "state_dict"} <= content.keys():
        found = f"the keys {list(content)[:6]}" if isinstance(content, dict) else type(content).__name__
        raise ValueError(f"expected a file from save_checkpoint or torchprecode.lightning, got {found}")
    prefix = content.get("torchprecode_prefix", "")  # where a LightningModule keeps the module
    state = content["state_dict"].items()
    return content["torchprecode"], {k.removeprefix(prefix): v for k, v in state if k.startswith(prefix)}
