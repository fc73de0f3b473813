"""The number of real floating-point operations that each of PyTorch's operators stands for.

`docs/reference/operations.md` states these conventions for users. Operators are named as in `torch.ops.aten`,
without the underscore of their in-place form.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import Tensor

KINDS = ("products", "transforms", "decompositions", "elementwise")


@dataclass(frozen=True)
class Call:
    """One call of an operator: its arguments in the order of its schema, and its first output."""

    arguments: dict[str, Any]
    output: Tensor

    def __getitem__(self, position: int) -> Any:
        return list(self.arguments.values())[position]


Rule = Callable[[Call], float]
RULES: dict[str, tuple[str, Rule]] = {}

# These operators create, copy, select or reorder values, or only change their signs.
FREE = frozenset(
    """
    _assert_async _assert_tensor_metadata _conj_physical _efficientzerotensor _linalg_check_errors
    _local_scalar_dense _to_copy _unsafe_index _unsafe_view all any arange bernoulli block_diag cat clone
    complex conj_physical constant_pad_nd copy copysign count_nonzero diag_embed diagonal_backward
    diagonal_copy diagonal_scatter embedding empty empty_like empty_strided equal eye fill flip full full_like
    gather index index_copy index_fill index_put _index_put_impl index_select is_same_size isinf isnan
    lift_fresh_copy linspace logical_and logical_not logical_or logspace masked_fill masked_scatter
    masked_select nan_to_num neg new_empty new_empty_strided new_full new_ones new_zeros nonzero normal ones
    ones_like rand rand_like randint randn randn_like random randperm reflection_pad1d repeat
    repeat_interleave replication_pad1d resize roll scalar_tensor scatter select_backward select_scatter set
    signbit slice_backward slice_scatter squeeze stack t take transpose tril triu uniform unsafe_split
    unsqueeze where zero zeros zeros_like
    """.split()  # noqa: SIM905
)


def _rule(kind: str, names: str) -> Callable[[Rule], Rule]:
    def enter(rule: Rule) -> Rule:
        RULES.update(dict.fromkeys(names.split(), (kind, rule)))
        return rule

    return enter


def _is_complex(value: Any) -> bool:
    return value.is_complex() if isinstance(value, Tensor) else isinstance(value, complex)


def _parts(value: Any) -> int:
    return 2 if _is_complex(value) else 1


def _multiplication(a: Any, b: Any) -> int:
    return 6 if _is_complex(a) and _is_complex(b) else _parts(a) * _parts(b)


def _division(a: Any, b: Any) -> int:
    """A complex division is a b* / |b|²."""
    return _multiplication(a, b) + 5 if _is_complex(b) else _parts(a)


def _scaling(call: Call, factor: str) -> int:
    """The cost per entry of an operator's optional factor, which is free if it is ±1."""
    value = call.arguments.get(factor, 1)
    return 0 if value in (1, -1) else _multiplication(call.output, value)


# Elementwise operators


@_rule("elementwise", "add sub rsub")
def _add(call: Call) -> float:
    return call.output.numel() * (min(_parts(call[0]), _parts(call[1])) + _scaling(call, "alpha"))


@_rule("elementwise", "mul")
def _multiply(call: Call) -> float:
    return call.output.numel() * _multiplication(call[0], call[1])


@_rule("elementwise", "div")
def _divide(call: Call) -> float:
    return call.output.numel() * _division(call[0], call[1])


@_rule("elementwise", "addcmul")
def _add_product(call: Call) -> float:
    per_entry = _multiplication(call[1], call[2]) + _scaling(call, "value") + _parts(call.output)
    return call.output.numel() * per_entry


@_rule("elementwise", "addcdiv")
def _add_quotient(call: Call) -> float:
    return call.output.numel() * (_division(call[1], call[2]) + _scaling(call, "value") + _parts(call.output))


@_rule("elementwise", "lerp")
def _interpolate(call: Call) -> float:
    return call.output.numel() * (2 * _parts(call.output) + _multiplication(call.output, call[2]))


@_rule("elementwise", "clamp")
def _clamp(call: Call) -> float:
    return call.output.numel() * sum(call.arguments[end] is not None for end in ("min", "max"))


def _per_entry(real: int, complex_: int) -> Rule:
    return lambda call: call.output.numel() * (complex_ if _is_complex(call[0]) else real)


def _per_input(real: int, complex_: int) -> Rule:
    return lambda call: call[0].numel() * (complex_ if _is_complex(call[0]) else real)


# The operations per real entry and per complex entry.
_FUNCTIONS = {
    "eq ne lt le gt ge maximum minimum fmax fmin clamp_min clamp_max relu threshold_backward": (1, 2),
    "floor ceil round trunc frac sign remainder fmod floor_divide angle": (1, 1),
    "exp exp2 expm1 log log2 log10 log1p sqrt rsqrt pow reciprocal sin cos tan sinh cosh tanh": (1, 6),
    "asin acos atan atan2 asinh acosh atanh erf erfc erfinv special_erfcx special_log_ndtr sigmoid": (1, 6),
    "abs": (0, 4),
    "sgn": (1, 6),
    "leaky_relu leaky_relu_backward _prelu_kernel hardtanh silu softplus xlogy native_dropout": (2, 2),
    "elu gelu mish log_sigmoid_forward sigmoid_backward tanh_backward softplus_backward": (3, 3),
    "polar hypot logaddexp silu_backward": (4, 4),
}
# The operations per real and per complex entry of the input.
_REDUCTIONS = {
    "sum nansum mean cumsum": (1, 2),
    "amax amin max min argmax argmin cummax cummin": (1, 1),
    "prod cumprod": (1, 6),
    "aminmax _native_batch_norm_legit_no_training": (2, 2),
    "linalg_vector_norm norm": (2, 4),
    "var std var_mean std_mean logsumexp _softmax_backward_data _log_softmax_backward_data": (4, 8),
    "_softmax _safe_softmax _log_softmax": (5, 5),
    "native_layer_norm native_group_norm native_batch_norm": (8, 8),
}
for _names, _costs in _FUNCTIONS.items():
    _rule("elementwise", _names)(_per_entry(*_costs))
for _names, _costs in _REDUCTIONS.items():
    _rule("elementwise", _names)(_per_input(*_costs))


@_rule("elementwise", "index_add scatter_add scatter_reduce")
def _accumulate(call: Call) -> float:
    return call[3].numel() * _parts(call[3])


@_rule("elementwise", "trace")
def _trace(call: Call) -> float:
    return min(call[0].shape) * _parts(call[0])


@_rule("elementwise", "sort topk kthvalue median")
def _sort(call: Call) -> float:
    length = call[0].shape[call.arguments["dim"]] if "dim" in call.arguments else call[0].numel()
    return call[0].numel() * math.log2(max(length, 1))


# Products


def _multiply_add(tensor: Tensor) -> int:
    return 8 if tensor.is_complex() else 2


@_rule("products", "mm bmm mv dot vdot")
def _product(call: Call) -> float:
    return _multiply_add(call.output) * call.output.numel() * call[0].shape[-1]


@_rule("products", "addmm baddbmm addmv")
def _product_and_sum(call: Call) -> float:
    return call.output.numel() * (_multiply_add(call.output) * call[1].shape[-1] + _parts(call.output))


@_rule("products", "convolution")
def _convolution(call: Call) -> float:
    positions = call[0] if call.arguments["transposed"] else call.output
    bias = 0 if call.arguments["bias"] is None else call.output.numel() * _parts(call.output)
    return _multiply_add(call.output) * positions.numel() * math.prod(call[1].shape[1:]) + bias


@_rule("products", "_scaled_dot_product_flash_attention_for_cpu")
def _attention(call: Call) -> float:
    query, key, value = call[0], call[1], call[2]
    scores = math.prod(query.shape[:-1]) * key.shape[-2]
    return scores * (2 * query.shape[-1] + 2 * value.shape[-1] + 6)  # the 6 are the scale and the softmax


# Transforms


@_rule("transforms", "_fft_c2c _fft_r2c _fft_c2r")
def _fft(call: Call) -> float:
    signal = call[0] if call.output.is_complex() else call.output
    length = math.prod(signal.shape[axis] for axis in call.arguments["dim"])
    return 2.5 * _parts(signal) * signal.numel() * math.log2(length)


# Decompositions. Each formula is for one real matrix, m × n with m ≥ n.


def _per_matrix(names: str, formula: Callable[[int, int, Call], float]) -> None:
    @_rule("decompositions", names)
    def rule(call: Call) -> float:
        matrices = call[0]
        n, m = sorted(matrices.shape[-2:])
        return math.prod(matrices.shape[:-2]) * _parts(matrices) ** 2 * formula(m, n, call)


def _substitution(call: Call, matrices: Tensor) -> float:
    """One triangular solve for all right-hand sides, at n² operations each."""
    return _parts(matrices) ** 2 * call.output.numel() * matrices.shape[-1]


def _svd(m: int, n: int, with_vectors: bool) -> float:
    return 6 * m * n**2 + 20 * n**3 if with_vectors else 2 * m * n**2 + 2 * n**3


def _qr(m: int, n: int, call: Call) -> float:
    return (2 * m * n**2 - 2 * n**3 / 3) * (1 if call.arguments["mode"] == "r" else 2)


_per_matrix("linalg_cholesky_ex cholesky", lambda m, n, call: n**3 / 3)
_per_matrix(
    "linalg_lu_factor_ex linalg_lu _linalg_det _linalg_slogdet", lambda m, n, call: (m - n / 3) * n**2
)
_per_matrix("cholesky_inverse", lambda m, n, call: 2 * n**3 / 3)
_per_matrix("linalg_inv_ex", lambda m, n, call: 2 * n**3)
_per_matrix("linalg_qr", _qr)
_per_matrix("_linalg_eigh", lambda m, n, call: n**3 * (9 if call.arguments["compute_v"] else 4 / 3))
_per_matrix("linalg_eig", lambda m, n, call: 25 * n**3)
_per_matrix("_linalg_eigvals", lambda m, n, call: 10 * n**3)
_per_matrix("_linalg_svd", lambda m, n, call: _svd(m, n, call.arguments["compute_uv"]))
_per_matrix("linalg_pinv", lambda m, n, call: _svd(m, n, with_vectors=True) + 2 * m * n**2)


@_rule("decompositions", "_linalg_solve_ex")
def _solve(call: Call) -> float:
    matrices = call[0]
    factorisation = _parts(matrices) ** 2 * matrices.numel() * 2 * matrices.shape[-1] / 3
    return factorisation + 2 * _substitution(call, matrices)


@_rule("decompositions", "linalg_lstsq")
def _least_squares(call: Call) -> float:
    matrices = call[0]
    n, m = sorted(matrices.shape[-2:])
    right_sides = call.output.numel() / matrices.shape[-1]
    factorisation = math.prod(matrices.shape[:-2]) * (2 * m * n**2 - 2 * n**3 / 3)
    return _parts(matrices) ** 2 * (factorisation + right_sides * (4 * m * n - n**2))


_rule("decompositions", "linalg_solve_triangular")(lambda call: _substitution(call, call[0]))
_rule("decompositions", "linalg_lu_solve")(lambda call: 2 * _substitution(call, call[0]))
_rule("decompositions", "cholesky_solve")(lambda call: 2 * _substitution(call, call[1]))
