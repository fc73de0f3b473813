"""The inverse of a real matrix in ONNX's standard operators, which include none."""

from typing import TypeVar, Union

from onnxscript import DOUBLE, FLOAT, script
from onnxscript import opset18 as op

OPSET = 18
Matrix = TypeVar("Matrix", bound=Union[FLOAT, DOUBLE])  # noqa: UP007


@script()
def gauss_jordan(matrix: Matrix) -> Matrix:
    """Gauss–Jordan elimination with partial pivoting, which turns [A, I] into [I, A⁻¹]."""
    size = op.Shape(matrix, start=-1)
    num_rows = op.Squeeze(size)
    rows = op.Range(0, num_rows, 1)
    identity = op.CastLike(op.Equal(op.Unsqueeze(rows, [-1]), rows), matrix)
    work = op.Concat(matrix, op.Expand(identity, op.Shape(matrix)), axis=-1)
    for k in range(num_rows):
        candidates = op.Abs(op.Gather(work, k, axis=-1)) * op.CastLike(rows >= k, matrix)
        pivot = op.ArgMax(candidates, axis=-1)
        swapped = op.Where(rows == k, pivot, op.Where(rows == pivot, k, rows))
        work = op.GatherElements(work, op.Expand(op.Unsqueeze(swapped, [-1]), op.Shape(work)), axis=-2)

        index = op.Unsqueeze(k, [0])
        column = op.Gather(work, index, axis=-1)
        row = op.Gather(work, index, axis=-2)
        row = row / op.Gather(row, index, axis=-1)
        work = op.Where(op.Unsqueeze(rows == k, [-1]), row, work - column * row)
    return op.Slice(work, size, size + size, [-1])
