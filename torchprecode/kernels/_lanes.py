"""SIMD values for Numba: 32 bytes of real or complex numbers, the lanes, that behave like one number.

Without these types, the compiler keeps the running sums of a matrix product in memory. With them, a kernel
states which values belong in registers, and still reads like the scalar formula. LLVM splits the values on
processors with narrower registers.

- A scalar in an operation with lanes is broadcast, and takes the precision of the lanes.
- A comparison gives real lanes of 1 and 0, for `where`.
- `zeros(count, like)` gives a row of lanes. `row[i]` is a SIMD value, and `row[i, n]` is the n-th number
  counted from the start of that value.
- Operations are never reordered, and only `fma` and complex products are fused. So a result never depends on
  the lane in which it is computed.
"""

import mmap
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

_BITS = 256
_LARGE_ROW = 2**22  # bytes


class Lanes(types.Type):
    def __init__(self, real: types.Float, is_complex: bool) -> None:
        self.real, self.is_complex, self.width = real, is_complex, _BITS // real.bitwidth
        self.number = getattr(types, f"complex{2 * real.bitwidth}") if is_complex else real
        self.vector = ir.VectorType(ir.FloatType() if real.bitwidth == 32 else ir.DoubleType(), self.width)
        super().__init__(f"Lanes({self.number})")


class Row(types.Type):
    def __init__(self, lanes: Lanes) -> None:
        self.lanes = lanes
        super().__init__(f"Row({lanes})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(lanes.vector, 1 + lanes.is_complex))


@register_model(Row)
class _RowModel(models.StructModel):
    def __init__(self, manager: Any, row: Row) -> None:
        members = [("meminfo", types.MemInfoPointer(types.byte)), ("data", types.CPointer(row.lanes))]
        super().__init__(manager, row, members)


class Emitter:
    """Emits the instructions of one operation. A real value is one vector, and a complex value is two."""

    def __init__(self, context: Any, builder: ir.IRBuilder, lanes: Lanes) -> None:
        self.context, self.builder, self.lanes = context, builder, lanes

    def parts(self, kind: Any, value: Any) -> list[Any]:
        if isinstance(kind, Lanes):
            return [self.builder.extract_value(value, index) for index in range(1 + kind.is_complex)]
        return [self._broadcast(number) for number in self.numbers(kind, value)]

    def numbers(self, kind: Any, value: Any) -> list[Any]:
        target = Lanes(self.lanes.real, isinstance(kind, types.Complex))
        value = self.context.cast(self.builder, value, kind, target.number)
        return (
            [self.builder.extract_value(value, index) for index in (0, 1)] if target.is_complex else [value]
        )

    def constant(self, value: float) -> Any:
        return ir.Constant(self.lanes.vector, [value] * self.lanes.width)

    def call(self, name: str, *vectors: Any) -> Any:
        name = f"llvm.{name}.v{self.lanes.width}f{self.lanes.real.bitwidth}"
        prototype = ir.FunctionType(self.lanes.vector, [self.lanes.vector] * len(vectors))
        return self.builder.call(
            cgutils.get_or_insert_function(self.builder.module, prototype, name), vectors
        )

    def pack(self, kind: Any, parts: list[Any]) -> Any:
        """Build lanes or a scalar from the real and, if complex, the imaginary part."""
        if isinstance(kind, types.Complex):
            return cgutils.make_anonymous_struct(self.builder, parts)
        return cgutils.pack_array(self.builder, parts) if isinstance(kind, Lanes) else parts[0]

    def _broadcast(self, number: Any) -> Any:
        first = self.builder.insert_element(self.constant(0), number, ir.IntType(32)(0))
        mask = ir.Constant(ir.VectorType(ir.IntType(32), self.lanes.width), None)
        return self.builder.shuffle_vector(first, first, mask)


def builtin(
    function: Any, typer: Callable[..., Any], lower: Callable[..., Any], *patterns: tuple[Any, ...]
) -> None:
    """Define a function for Numba. `typer` maps the argument types to the result type, or to `None`."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            result = typer(*arguments)
            return None if result is None else signature(result, *map(types.unliteral, arguments))

    infer_global(function, types.Function(Template))
    for pattern in patterns:
        lower_builtin(function, *pattern)(lower)


def operation(*operators: Any, result: str = "widest") -> Callable[[Any], Any]:
    """Turn `emit(emitter, *parts of each argument)` into a function on lanes, and into these operators.

    The result is `"real"` lanes, `"complex"` lanes, one `"number"`, or the `"widest"` of the arguments.
    """

    def typer(*kinds: Any) -> Any:
        lanes = [kind for kind in kinds if isinstance(kind, Lanes)]
        if not lanes:
            return None
        widest = any(isinstance(getattr(kind, "number", kind), types.Complex) for kind in kinds)
        found = Lanes(lanes[0].real, {"real": False, "complex": True}.get(result, widest))
        return found.number if result == "number" else found

    def define(emit: Any) -> Any:
        def lower(context: Any, builder: ir.IRBuilder, call: Any, values: list[Any]) -> Any:
            emitter = Emitter(context, builder, next(kind for kind in call.args if isinstance(kind, Lanes)))
            return emitter.pack(call.return_type, emit(emitter, *map(emitter.parts, call.args, values)))

        for each in operators:
            pairs = (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)
            builtin(each, typer, lower, (Lanes,), *pairs)
        builtin(emit, typer, lower, (types.VarArg(types.Any),))
        return emit

    return define


def zeros(count: int, like: Any) -> Any:
    """A row of `count` lanes of zeros. `like` is a number or an array of the lanes' type."""


def width(row: Any) -> Any:
    """The number of lanes in each value of a row."""


def onwards(row: Any, index: int) -> Any:
    """The row that begins at `row[index]`, in the same memory."""


def prefetch(row: Any, index: int) -> None:
    """Begin to load `row[index]` into the second-level cache. The index may lie beyond the row."""


def _row_like(count: Any, like: Any) -> Row:
    number = getattr(like, "dtype", like)
    return Row(Lanes(getattr(number, "underlying_float", number), isinstance(number, types.Complex)))


def _allocate(context: Any, builder: ir.IRBuilder, call: Any, values: list[Any]) -> Any:
    row = cgutils.create_struct_proxy(call.return_type)(context, builder)
    size = builder.mul(values[0], values[0].type(_BITS // 8 * (1 + call.return_type.lanes.is_complex)))
    row.meminfo = context.nrt.meminfo_alloc_aligned(builder, size, 64)
    data = context.nrt.meminfo_data(builder, row.meminfo)
    if hasattr(mmap, "MADV_HUGEPAGE"):
        _ask_for_huge_pages(builder, data, size)
    cgutils.memset(builder, data, size, 0)
    row.data = builder.bitcast(data, row.data.type)
    return row._getvalue()  # noqa: SLF001, as in Numba's manual


def _ask_for_huge_pages(builder: ir.IRBuilder, data: Any, size: Any) -> None:
    """Advise Linux to map a large row in huge pages, as NumPy does for its arrays. The advice may fail."""
    integer = ir.IntType(32)
    prototype = ir.FunctionType(integer, [size.type, size.type, integer])
    with builder.if_then(builder.icmp_signed(">=", size, size.type(_LARGE_ROW))):
        page = builder.and_(builder.ptrtoint(data, size.type), size.type(-mmap.PAGESIZE))
        madvise = cgutils.get_or_insert_function(builder.module, prototype, "madvise")
        builder.call(madvise, [page, size, integer(mmap.MADV_HUGEPAGE)])


def _addresses(builder: ir.IRBuilder, lanes: Lanes, row: Any, index: Any) -> list[Any]:
    """The addresses of a value's real and imaginary parts, or of one lane in each part."""
    place = cgutils.unpack_tuple(builder, index) if isinstance(index.type, ir.Aggregate) else [index]
    data, count, lane = builder.extract_value(row, 1), 1 + lanes.is_complex, place[-1]
    first = place[0] if len(place) == 1 else builder.add(place[0], builder.udiv(lane, lane.type(lanes.width)))
    found = [builder.gep(data, [first, ir.IntType(32)(part)], inbounds=True) for part in range(count)]
    if len(place) == 1:
        return found
    number, lane = lanes.vector.element.as_pointer(), builder.urem(lane, lane.type(lanes.width))
    return [builder.gep(builder.bitcast(address, number), [lane], inbounds=True) for address in found]


def _load(context: Any, builder: ir.IRBuilder, call: Any, values: list[Any]) -> Any:
    lanes = call.args[0].lanes
    parts = [builder.load(address) for address in _addresses(builder, lanes, *values)]
    return Emitter(context, builder, lanes).pack(call.return_type, parts)


def _store(context: Any, builder: ir.IRBuilder, call: Any, values: list[Any]) -> Any:
    emitter = Emitter(context, builder, call.args[0].lanes)
    split = emitter.parts if isinstance(call.args[1], types.Integer) else emitter.numbers
    parts, addresses = split(call.args[2], values[2]), _addresses(builder, emitter.lanes, *values[:2])
    for part, address in zip([*parts, parts[0].type(None)], addresses, strict=False):  # real: add 0j
        builder.store(part, address)
    return context.get_dummy_value()


def _item(row: Any, index: Any) -> Any:
    if not isinstance(row, Row):
        return None
    return row.lanes if isinstance(index, types.Integer) else row.lanes.number


def _onwards(context: Any, builder: ir.IRBuilder, call: Any, values: list[Any]) -> Any:
    context.nrt.incref(builder, call.return_type, values[0])
    return builder.insert_value(values[0], builder.gep(builder.extract_value(values[0], 1), values[1:]), 1)


def _prefetch(context: Any, builder: ir.IRBuilder, call: Any, values: list[Any]) -> Any:
    address = builder.bitcast(builder.gep(builder.extract_value(values[0], 1), values[1:]), cgutils.voidptr_t)
    for_reading, level, is_data = map(ir.IntType(32), (0, 2, 1))
    prototype = ir.FunctionType(ir.VoidType(), [address.type, *[level.type] * 3])
    function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
    builder.call(function, [address, for_reading, level, is_data])
    return context.get_dummy_value()


def _width(context: Any, builder: ir.IRBuilder, call: Any, values: list[Any]) -> Any:
    return context.get_constant(types.intp, call.args[0].lanes.width)


builtin(zeros, _row_like, _allocate, (types.Integer, types.Any))
builtin(onwards, lambda row, index: row, _onwards, (Row, types.Integer))
builtin(prefetch, lambda row, index: types.none, _prefetch, (Row, types.Integer))
builtin(width, lambda row: types.intp, _width, (Row,))
builtin(operator.getitem, _item, _load, (Row, types.Any))
builtin(
    operator.setitem,
    lambda row, *_: types.none if isinstance(row, Row) else None,
    _store,
    (Row, types.Any, types.Any),
)
