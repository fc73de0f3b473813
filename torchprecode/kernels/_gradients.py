"""Attaching a backward kernel to the result of a kernel.

A backward kernel takes the gradients of the outputs, a flag for each input that says whether its gradient is
wanted, and the arguments of the forward kernel. It returns the gradients of the inputs. A backward pass that
is itself differentiated, mapped or recorded goes through the torch function instead.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchprecode._modes import full_precision, is_plain, is_recorded, unrecorded


def with_backward(
    result: Any, definition: Callable[..., Any], backward: Callable[..., Any], *arguments: Any
) -> Any:
    """The kernel's `result`, a tensor or a tuple of tensors, as a part of autograd's graph."""
    inputs, *constants = arguments
    outputs = _KernelResult.apply([_as_tuple(result)], definition, backward, type(inputs), constants, *inputs)
    return outputs[0] if isinstance(result, Tensor) else outputs


class _KernelResult(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, result: Any, definition: Any, backward: Any, kind: type, constants: Any, *inputs: Tensor
    ) -> tuple[Tensor, ...]:
        ctx.call = definition, backward, kind, constants
        ctx.save_for_backward(*inputs)
        return result[0]

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        definition, backward, kind, constants = ctx.call
        inputs = ctx.saved_tensors
        wanted = ctx.needs_input_grad[-len(inputs) :]
        if torch.is_grad_enabled() or is_recorded() or not all(map(is_plain, gradients)):
            found = _through_torch(lambda *parts: definition(kind(*parts), *constants), inputs, gradients)
        else:
            found = backward(gradients, wanted, inputs, *constants)
        return (None,) * 5 + tuple(
            each if is_wanted else None for each, is_wanted in zip(found, wanted, strict=True)
        )


@full_precision
def _through_torch(
    function: Callable[..., Any], inputs: tuple[Tensor, ...], gradients: tuple[Tensor, ...]
) -> tuple[Tensor | None, ...]:
    keeps_graph = torch.is_grad_enabled()
    with torch.enable_grad(), unrecorded():  # a counter must not take this forward pass for the backward pass
        # The views keep the inputs apart, even if one of them was computed from another.
        inputs = tuple(each.view_as(each) for each in inputs)
        pairs = zip(_as_tuple(function(*inputs)), gradients, strict=True)
        outputs, gradients = zip(*(pair for pair in pairs if pair[0].requires_grad), strict=True)
    tracked = [each for each in inputs if each.requires_grad]
    found = iter(
        torch.autograd.grad(outputs, tracked, gradients, create_graph=keeps_graph, allow_unused=True)
    )
    return tuple(next(found) if each.requires_grad else None for each in inputs)


def _as_tuple(result: Any) -> tuple[Tensor, ...]:
    return (result,) if isinstance(result, Tensor) else tuple(result)
