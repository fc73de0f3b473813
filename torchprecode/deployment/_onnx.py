"""Saving a network or an amplifier as an ONNX model, which is checked in ONNX Runtime."""

import importlib.util
import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.export import Dim, ExportedProgram

from torchprecode._checks import Array, as_tensor, brief
from torchprecode._files import write_atomically
from torchprecode.deployment._real_graph import KEPT_OPERATORS, Pair, RealInterpreter
from torchprecode.io._wrappers import unwrapped

_PACKAGES = ("onnx", "onnxscript", "onnxruntime")
_MAX_ERROR = 1e-3  # the norm of the difference from PyTorch's output, relative to that output


def export_onnx(module: nn.Module, path: str | os.PathLike[str], /, *inputs: Any, **keywords: Any) -> None:
    """Save a network or an amplifier as an ONNX model. This needs `pip install "torchprecode[onnx]"`.

    Each tensor among the example inputs becomes an input of the model, under the name that it has in
    `forward`. Anything else, such as a power that is a number, is fixed in the model. The output is named
    `output`. ONNX has no complex numbers, so every complex tensor gains a last axis of size 2, with its real
    and imaginary parts. The batch size and the number of symbols may change from call to call. All other
    sizes are fixed.

    The model is run in ONNX Runtime on the example inputs, and is saved only if it gives PyTorch's result.

    Args:
        module: A module that returns one tensor, and that `torch.export` can trace.
        path: The file to write.
        *inputs: Example inputs, such as `s, h, power`. The first axis of every tensor is the batch, unless
            the tensor is a scalar.
        **keywords: Further example inputs by name, such as `error_var` and `ofdm`.

    Raises:
        NotImplementedError: If the module uses an operator that ONNX lacks. The message names the operator.

    Example:
        >>> s, h = tp.QAM(16).sample((2, 100, 4)), tp.Rayleigh(4, 32)(2)
        >>> tp.export_onnx(tp.pretrained("unfolded"), "unfolded.onnx", s, h, 10.0)  # doctest: +SKIP
    """
    if missing := [name for name in _PACKAGES if importlib.util.find_spec(name) is None]:
        raise ImportError(f'export_onnx needs {", ".join(missing)}; run pip install "torchprecode[onnx]"')
    if not isinstance(module, nn.Module):
        raise TypeError(f"module: expected a network or an amplifier, got {brief(module)}")
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path: expected a file name before the example inputs, got {type(path).__name__}")
    module = unwrapped(module)
    arguments = dict(zip(_positional_names(module, len(inputs)), inputs, strict=True), **keywords)
    examples = _example_batch(arguments)
    call = _Call(module, arguments, len(inputs), list(examples))
    tensors = tuple(examples.values())
    axes = [_dynamic_axes(name, tensor) for name, tensor in examples.items()]

    with torch.no_grad():
        expected = call(tensors)
        if not isinstance(expected, Tensor):
            raise TypeError(f"module: expected one tensor as the output, got {type(expected).__name__}")
        decompositions = torch.export.default_decompositions()
        for operator in KEPT_OPERATORS:
            decompositions.pop(operator)
        graph = _exported(call, tensors, axes).run_decompositions(decompositions)
        real_tensors = tuple(map(_as_real, tensors))
        real_graph = _exported(_RealCall(graph, [t.is_complex() for t in tensors]), real_tensors, axes)
    model = _translated(real_graph, list(examples), axes)
    _check_in_runtime(model, dict(zip(examples, real_tensors, strict=True)), _as_real(expected))
    write_atomically(Path(path), model)


class _Call(nn.Module):
    """A module as a function of the arguments in `names` alone. Its other arguments stay as they are."""

    def __init__(
        self, module: nn.Module, arguments: dict[str, Any], num_positional: int, names: list[str]
    ) -> None:
        super().__init__()
        self.module, self.num_positional, self.names = module, num_positional, names
        self.arguments = arguments | dict.fromkeys(names)

    def forward(self, tensors: tuple[Tensor, ...]) -> Tensor:
        arguments = self.arguments | dict(zip(self.names, tensors, strict=True))
        positional = [arguments.pop(name) for name in list(arguments)[: self.num_positional]]
        return self.module(*positional, **arguments)


class _RealCall(nn.Module):
    """The graph of a `_Call`, with real inputs, real arithmetic and a real output."""

    def __init__(self, graph: ExportedProgram, is_complex: list[bool]) -> None:
        super().__init__()
        self.interpreter = RealInterpreter(graph.module(check_guards=False))
        self.is_complex = is_complex

    def forward(self, tensors: tuple[Tensor, ...]) -> Tensor:
        inputs = [
            Pair(*tensor.unbind(-1)) if is_complex else tensor
            for tensor, is_complex in zip(tensors, self.is_complex, strict=True)
        ]
        (output,) = self.interpreter.run(*inputs, enable_io_processing=False)
        return output.stacked() if isinstance(output, Pair) else output


def _positional_names(module: nn.Module, count: int) -> list[str]:
    parameters = inspect.signature(module.forward).parameters.values()
    names = [parameter.name for parameter in parameters if parameter.kind < parameter.VAR_POSITIONAL]
    return names[:count] + [f"input_{position}" for position in range(len(names), count)]


def _example_batch(arguments: Mapping[str, Any]) -> dict[str, Tensor]:
    """The tensor arguments, with a batch of two or more, since the exporter would fix a size of 1."""
    tensors = {name: as_tensor(name, value) for name, value in arguments.items() if isinstance(value, Array)}
    sizes = {tensor.shape[0] for tensor in tensors.values() if tensor.ndim}
    if len(sizes) != 1:
        shapes = ", ".join(f"{tuple(tensor.shape)} for {name}" for name, tensor in tensors.items())
        raise ValueError(
            f"inputs: expected tensors with the same batch size on their first axis, got {shapes or 'none'}"
        )
    copies = 2 if sizes == {1} else 1
    return {
        name: torch.cat([tensor.detach()] * copies) if tensor.ndim else tensor.detach()
        for name, tensor in tensors.items()
    }


def _dynamic_axes(name: str, tensor: Tensor) -> dict[int, str]:
    if name == "s" and tensor.ndim > 2 and tensor.shape[1] > 1:
        return {0: "batch", 1: "symbols"}
    return {0: "batch"} if tensor.ndim else {}


def _as_real(tensor: Tensor) -> Tensor:
    return torch.view_as_real(tensor.resolve_conj()).clone() if tensor.is_complex() else tensor


def _exported(module: nn.Module, tensors: tuple[Tensor, ...], axes: list[dict[int, str]]) -> ExportedProgram:
    sizes = {"batch": Dim.DYNAMIC, "symbols": Dim.AUTO}  # a network may need a fixed number of symbols
    shapes = tuple({axis: sizes[name] for axis, name in own.items()} for own in axes)
    return torch.export.export(module, (tensors,), dynamic_shapes=(shapes,), strict=False)


def _translated(graph: ExportedProgram, names: list[str], axes: list[dict[int, str]]) -> bytes:
    from onnx_ir.passes.common import ClearMetadataAndDocStringPass

    from torchprecode.deployment._onnx_inverse import OPSET, gauss_jordan

    try:
        program = torch.onnx.export(
            graph,
            input_names=names,
            output_names=["output"],
            dynamic_shapes=(tuple(axes),),
            opset_version=OPSET,
            custom_translation_table={torch.ops.aten.linalg_inv.default: gauss_jordan},
            verbose=False,
        )
    except torch.onnx.OnnxExporterError as error:
        cause: BaseException = error
        while cause.__cause__ is not None:
            cause = cause.__cause__
        raise NotImplementedError(
            f"module: expected operators that ONNX can express, but: {cause}"
        ) from error
    assert program is not None
    ClearMetadataAndDocStringPass()(program.model)  # it holds the paths of the user's source files
    return program.model_proto.SerializeToString()


def _check_in_runtime(model: bytes, inputs: Mapping[str, Tensor], expected: Tensor) -> None:
    import onnxruntime

    session = onnxruntime.InferenceSession(model, providers=["CPUExecutionProvider"])
    (output,) = session.run(None, {name: tensor.cpu().numpy() for name, tensor in inputs.items()})
    difference = (torch.from_numpy(output) - expected.cpu()).norm()
    if not difference <= _MAX_ERROR * expected.norm().cpu():
        raise RuntimeError(
            f"the ONNX model was not saved, since its output in ONNX Runtime differs from PyTorch's by "
            f"{difference / expected.norm().cpu():.2g} of the norm; if the module draws random numbers, "
            "as dropout does, call its eval() first"
        )
