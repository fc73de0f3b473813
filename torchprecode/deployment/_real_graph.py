"""Running a graph of complex operators in real arithmetic, since ONNX has no complex numbers.

Each complex tensor becomes a pair of real tensors. The graph must consist of PyTorch's core operators and of
`KEPT_OPERATORS`, so a few rules serve every network.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, fx
from torch.utils._pytree import tree_leaves, tree_map, tree_map_only

aten = torch.ops.aten

# These have simpler rules than the core operators into which PyTorch would split them.
KEPT_OPERATORS = (aten.matmul.default, aten.linalg_inv.default, aten.linalg_solve.default)
# These are linear with real coefficients, so they act on the real and the imaginary parts separately.
_LINEAR = frozenset(
    """
    alias cat clone cumsum diagonal expand flip gather index index_select mean neg permute repeat select
    select_scatter slice slice_scatter split_with_sizes squeeze sum unsqueeze view where
    """.split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Pair:
    """The real and the imaginary part of a complex tensor or number."""

    re: Any
    im: Any

    def stacked(self) -> Tensor:
        return torch.stack([self.re, self.im], -1)


class RealInterpreter(fx.Interpreter):
    """Runs a graph with a `Pair` in place of every complex input, constant and result."""

    def __init__(self, graph: fx.GraphModule) -> None:
        super().__init__(graph)
        self.extra_traceback = False
        constants = {node: self.fetch_attr(node.target) for node in self.graph.find_nodes(op="get_attr")}
        self._pairs = {node: _pair(value) for node, value in constants.items() if _is_complex(value)}

    def run_node(self, node: fx.Node) -> Any:
        if node in self._pairs:
            return self._pairs[node]
        if not hasattr(node.target, "overloadpacket"):
            return super().run_node(node)
        args, kwargs = self.fetch_args_kwargs_from_env(node)
        result = node.meta.get("val")
        if node.target in _REPLACEMENTS:
            return _REPLACEMENTS[node.target](*args, **kwargs)
        if _has_complex((args, kwargs, result)):
            return _in_real_arithmetic(node.target, args, kwargs, result)
        return super().run_node(node)


def _in_real_arithmetic(operator: Any, args: Any, kwargs: Any, result: Any) -> Any:
    """Apply an operator to pairs. `result` has the type that the complex operator returns."""
    name = operator.overloadpacket.__name__
    if name in _LINEAR:
        return _on_both_parts(operator, args, kwargs)
    if name in ("_to_copy", "full", "full_like", "scalar_tensor"):
        return _created(operator, args, kwargs, result)
    if name not in _RULES:
        raise NotImplementedError(
            f"module: expected operators that ONNX can express, got aten.{name} on complex values; "
            "write this step with the real and the imaginary parts, or use torch.export"
        )
    precision = result.dtype.to_real() if _is_complex(result) else None
    return _RULES[name](*(_in_precision(value, precision) for value in args), **kwargs)


def _is_complex(value: Any) -> bool:
    return value.is_complex() if isinstance(value, Tensor) else isinstance(value, Pair | complex)


def _has_complex(values: Any) -> bool:
    return any(map(_is_complex, tree_leaves(values)))


def _is_float(value: Any) -> bool:
    return isinstance(value, Tensor) and value.is_floating_point()


def _pair(value: Any) -> Pair:
    if isinstance(value, Pair):
        return value
    if not isinstance(value, Tensor):
        return Pair(value.real, value.imag)
    if value.is_complex():
        return Pair(value.real.clone(), value.imag.clone())
    return Pair(value, torch.zeros_like(value))


def _in_precision(value: Any, dtype: torch.dtype | None) -> Any:
    if isinstance(value, Pair):
        return Pair(_in_precision(value.re, dtype), _in_precision(value.im, dtype))
    if isinstance(value, complex):
        return _pair(value)
    return value.to(dtype) if _is_float(value) and dtype not in (None, value.dtype) else value


def _on_both_parts(operator: Any, args: Any, kwargs: Any) -> Any:
    args = tree_map(lambda value: _pair(value) if _is_float(value) else value, args)
    if operator is aten.view.default:  # the parts need not have the strides of the complex tensor
        operator = aten.reshape.default
    re = operator(*tree_map_only(Pair, lambda z: z.re, args), **kwargs)
    im = operator(*tree_map_only(Pair, lambda z: z.im, args), **kwargs)
    return tree_map(Pair, re, im)


def _created(operator: Any, args: Any, kwargs: Any, result: Tensor) -> Any:
    """A cast, or a tensor that is filled with one number."""
    *shape, value = args
    shape = tree_map_only(Pair, lambda z: z.re, shape)
    parts, options = _pair(value), kwargs | {"dtype": result.dtype.to_real()}
    re = operator(*shape, parts.re, **options)
    return Pair(re, operator(*shape, parts.im, **options)) if result.is_complex() else re


def _add(a: Any, b: Any, alpha: Any = 1) -> Pair:
    a, b = _pair(a), _pair(b if alpha == 1 else _multiply(b, _in_precision(alpha, None)))
    return Pair(a.re + b.re, a.im + b.im)


def _subtract(a: Any, b: Any, alpha: Any = 1) -> Pair:
    a, b = _pair(a), _pair(b if alpha == 1 else _multiply(b, _in_precision(alpha, None)))
    return Pair(a.re - b.re, a.im - b.im)


def _multiply(a: Any, b: Any) -> Any:
    if isinstance(a, Pair) and isinstance(b, Pair):
        return Pair(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)
    if isinstance(a, Pair):
        return Pair(a.re * b, a.im * b)
    return _multiply(b, a) if isinstance(b, Pair) else a * b


def _reciprocal(z: Pair) -> Pair:
    squared = z.re * z.re + z.im * z.im
    return Pair(z.re / squared, -z.im / squared)


def _divide(a: Any, b: Any) -> Pair:
    return _multiply(a, _reciprocal(b)) if isinstance(b, Pair) else Pair(a.re / b, a.im / b)


def _magnitude(z: Pair) -> Tensor:
    return (z.re * z.re + z.im * z.im).sqrt()


def _angle(z: Pair) -> Tensor:
    """ONNX Runtime has the arc tangent only in single precision."""
    return torch.atan2(z.im.float(), z.re.float()).to(z.re.dtype)


def _polar(magnitude: Tensor, angle: Tensor) -> Pair:
    return Pair(magnitude * angle.cos(), magnitude * angle.sin())


def _matmul(a: Pair, b: Pair) -> Pair:
    return Pair(a.re @ b.re - a.im @ b.im, a.re @ b.im + a.im @ b.re)


def _inverse(a: Pair) -> Pair:
    """The real matrix [[A, −B], [B, A]] stands for A + jB, and its inverse has the same form."""
    blocks = torch.cat([torch.cat([a.re, -a.im], -1), torch.cat([a.im, a.re], -1)], -2)
    return Pair(*torch.linalg.inv(blocks)[..., : a.re.shape[-1]].chunk(2, -2))


def _solve(a: Pair, b: Pair, left: bool = True) -> Pair:
    if b.re.shape == a.re.shape[:-1] and b.re.ndim > 1:  # a batch of vectors
        x = _matmul(_inverse(a), Pair(b.re.unsqueeze(-1), b.im.unsqueeze(-1)))
        return Pair(x.re.squeeze(-1), x.im.squeeze(-1))
    return _matmul(_inverse(a), b) if left else _matmul(b, _inverse(a))


def _fft(z: Pair, *options: Any) -> Pair:
    """The exporter turns this one complex operator into ONNX's DFT."""
    transformed = aten._fft_c2c(torch.view_as_complex(z.stacked()), *options)
    return Pair(*torch.view_as_real(transformed).unbind(-1))


_RULES: dict[str, Callable[..., Any]] = {
    "complex": lambda re, im: Pair(*torch.broadcast_tensors(re, im)),
    "view_as_complex": lambda parts: Pair(*parts.unbind(-1)),
    "view_as_real": Pair.stacked,
    "sym_size": lambda z, axis: z.re.shape[axis],
    "_conj": lambda z: Pair(z.re, -z.im),
    "_conj_physical": lambda z: Pair(z.re, -z.im),
    "add": _add,
    "sub": _subtract,
    "mul": _multiply,
    "div": _divide,
    "reciprocal": _reciprocal,
    "abs": _magnitude,
    "angle": _angle,
    "polar": _polar,
    "exp": lambda z: _polar(z.re.exp(), z.im),
    "matmul": _matmul,
    "mm": _matmul,
    "bmm": _matmul,
    "linalg_inv": _inverse,
    "linalg_solve": _solve,
    "_fft_c2c": _fft,
}


def _clamp(x: Tensor, *limits: float | None) -> Tensor:
    """The exporter fails if one limit is an integer and the other is not."""
    if x.is_floating_point():
        limits = tuple(float(limit) if isinstance(limit, int) else limit for limit in limits)
    return x.clamp(*limits)


def _fft_frequencies(size: int, spacing: float = 1.0, **options: Any) -> Tensor:
    return torch.arange(-(size // 2), size - size // 2, **options).roll(-(size // 2)) / (size * spacing)


# Operators that the exporter cannot translate as they stand.
_REPLACEMENTS: dict[Any, Callable[..., Any]] = {
    aten._assert_tensor_metadata.default: lambda *args, **kwargs: None,
    aten.clamp.default: _clamp,
    aten.fft_fftfreq.default: _fft_frequencies,
}
