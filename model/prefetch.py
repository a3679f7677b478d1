"""Ask the processor for records before a kernel needs them.

A loop that works hard on each record would otherwise wait for the next one to load.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_CACHE_LINE, _RECORDS_AHEAD = 64, 24
_FOR_READING, _KEEP_CLOSE, _DATA = 0, 3, 1


@intrinsic
def fetch_ahead(_typing: Any, records: Any, at: Any) -> Any:
    """In a kernel, start to load a record some way after `at`. Past the end, that does nothing."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address, flag, size = cgutils.voidptr_t, ir.IntType(32), records.dtype.size
        kind = ir.FunctionType(ir.VoidType(), [address, flag, flag, flag])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [address], kind)
        first = context.make_array(records)(context, builder, arguments[0]).data
        record = cgutils.pointer_add(
            builder, first, builder.mul(arguments[1], cgutils.intp_t(size))
        )
        for offset in range(_RECORDS_AHEAD * size, (_RECORDS_AHEAD + 1) * size, _CACHE_LINE):
            part = cgutils.pointer_add(builder, record, offset, address)
            builder.call(prefetch, [part, *map(flag, (_FOR_READING, _KEEP_CLOSE, _DATA))])
        return context.get_dummy_value()

    return types.void(records, types.intp), generate
