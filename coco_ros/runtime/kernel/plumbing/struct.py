"""Records of arrays and numbers that compiled code reaches through one pointer.

Numba copies a named tuple of arrays on every call and counts references to a structref's
fields; either would cost more than a whole solve.
"""

from typing import Annotated, Any, ClassVar, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)
from numpy.typing import NDArray

from coco_ros.runtime.errors import UnavailableError

Vector = Annotated[NDArray[Any], types.float64[::1]]
Matrix = Annotated[NDArray[Any], types.float64[:, ::1]]
Matrices = Annotated[NDArray[Any], types.float64[:, :, ::1]]
Singles = Annotated[NDArray[Any], types.float32[::1]]
SinglesTable = Annotated[NDArray[Any], types.float32[:, ::1]]
Integers = Annotated[NDArray[Any], types.int64[::1]]
IntegerTable = Annotated[NDArray[Any], types.int64[:, ::1]]
# Unsigned, so that Numba does not test each index for wrapping round.
Indices = Annotated[NDArray[Any], types.uint32[::1]]
IndexTable = Annotated[NDArray[Any], types.uint32[:, ::1]]

_WORD = ir.IntType(64)


class StructType(types.Type):
    """A pointer to words: one for a number or a struct, address and shape for an array."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields: dict[str, tuple[int, Any]] = {}
        self.words = 0
        for field, kind in fields.items():
            self.fields[field] = (self.words, kind)
            self.words += 1 + getattr(kind, "ndim", 0)
        super().__init__(name)


def _number_property(word: int, kind: Any) -> property:
    view = "_floats" if kind == types.float64 else "_integers"

    def read(self: "Struct") -> Any:
        return getattr(self, view)[word]

    def write(self: "Struct", value: Any) -> None:
        getattr(self, view)[word] = value

    return property(read, write)


class Struct:
    """Annotate the fields in a subclass. Numbers start at zero, and both sides may set them."""

    _numba_type_: ClassVar[StructType]

    def __init_subclass__(cls) -> None:
        fields = {}
        for name, hint in get_type_hints(cls, include_extras=True).items():
            if hint in (int, float):
                fields[name] = types.int64 if hint is int else types.float64
            elif not name.startswith("_"):
                fields[name] = getattr(hint, "_numba_type_", None) or hint.__metadata__[0]
        cls._numba_type_ = StructType(f"coco_ros.{cls.__name__}", fields)
        for name, (word, kind) in cls._numba_type_.fields.items():
            if isinstance(kind, types.Number):
                setattr(cls, name, _number_property(word, kind))

    def __init__(self, **values: Any) -> None:
        if np.dtype(np.intp).itemsize != 8:
            raise UnavailableError("the solver needs a 64-bit Python; install one")
        words = np.zeros(self._numba_type_.words, dtype=np.int64)
        self._address = words.ctypes.data
        self._integers = words.data
        self._floats = words.view(np.float64).data
        for name, (word, kind) in self._numba_type_.fields.items():
            value: Any
            if isinstance(kind, types.Array):
                value = np.ascontiguousarray(values[name], dtype=kind.dtype.name)
                words[word : word + 1 + kind.ndim] = (value.ctypes.data, *value.shape)
            elif isinstance(kind, StructType):
                value = values[name]
                words[word] = value._address
            else:
                value = (float if kind == types.float64 else int)(values.get(name, 0))
            setattr(self, name, value)


@register_model(StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StructType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _StructFields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return struct.fields[name][1] if name in struct.fields else None


def _word_pointer(builder: Any, struct: Any, word: int, value_type: Any) -> Any:
    return builder.bitcast(builder.gep(struct, [_WORD(word)]), value_type.as_pointer())


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, struct_type: StructType, struct: Any, name: str) -> Any:
    word, kind = struct_type.fields[name]
    if not isinstance(kind, types.Array):
        return builder.load(_word_pointer(builder, struct, word, context.get_value_type(kind)))

    def load_fixed(offset: int, value_type: Any) -> Any:
        # An array never moves, and saying so lets LLVM keep its address in a register.
        value = builder.load(_word_pointer(builder, struct, word + offset, value_type))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    array = context.make_array(kind)(context, builder)
    shape = [load_fixed(1 + axis, _WORD) for axis in range(kind.ndim)]
    strides = [_WORD(kind.dtype.bitwidth // 8)]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    data = load_fixed(0, array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    word, kind = signature.args[0].fields[name]
    value = context.cast(builder, args[1], signature.args[1], kind)
    builder.store(value, _word_pointer(builder, args[0], word, value.type))


@unbox(StructType)
def _unbox_struct(kind: StructType, struct: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(struct, "_address")
    pointer = call.builder.bitcast(call.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    call.pyapi.decref(address)
    return NativeValue(pointer)
