"""Copy keyword arguments into the parameter vector, through CPython's stable C interface.

Checking and copying three small arrays in Python takes as long as a small solve, and nested
lists twice that. Only plainly well-formed arguments pass here: float64 arrays, and lists or tuples
of floats and ints. Anything else goes to `Program.pack`, which converts it or explains the fault.
The caller holds the interpreter lock, and objects are passed by their `id`.
"""

import ctypes
import math
import sys
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from coco_ros.runtime.kernel.plumbing.compilation import compiled
from coco_ros.runtime.kernel.plumbing.struct import Integers, Struct, Vector
from coco_ros.runtime.program import Program

_object, _int = types.intp, types.intc
_dict_size = types.ExternalFunction("PyDict_Size", types.intp(_object))
_dict_item = types.ExternalFunction("PyDict_GetItem", _object(_object, _object))
_is_instance = types.ExternalFunction("PyObject_IsInstance", _int(_object, _object))
_length = types.ExternalFunction("PySequence_Size", types.intp(_object))
_item = types.ExternalFunction("PySequence_GetItem", _object(_object, types.intp))
_as_float = types.ExternalFunction("PyFloat_AsDouble", types.float64(_object))
_release = types.ExternalFunction("Py_DecRef", types.void(_object))
_get_buffer = types.ExternalFunction("PyObject_GetBuffer", _int(_object, types.intp, _int))
_release_buffer = types.ExternalFunction("PyBuffer_Release", types.void(types.intp))
_error = types.ExternalFunction("PyErr_Occurred", _object())
_clear_error = types.ExternalFunction("PyErr_Clear", types.void())

# Py_buffer, as 64-bit words.
_DATA, _FLAGS_AND_AXES, _FORMAT, _SHAPE, _STRIDES, _BUFFER_WORDS = 0, 4, 5, 6, 7, 10
_WITH_STRIDES_AND_FORMAT = 0x1C
_FLOAT64 = ord("d")
_ARRAY, _LIST, _TUPLE, _FLOAT, _INT = range(5)


class Intake(Struct):
    theta: Vector
    classes: Integers
    buffer: Integers
    buffer_address: int

    # One entry a parameter. A vector is one row, and a number one row of one column.
    names: Integers
    axes: Integers
    rows: Integers
    columns: Integers


def is_readable() -> bool:
    """Whether this interpreter lays objects and buffers out as the code below takes it to."""
    if sys.implementation.name != "cpython" or sys.byteorder != "little":
        return False
    array, words = np.zeros((3, 5)), np.zeros(8 * _BUFFER_WORDS, dtype=np.int64)
    view, api = ctypes.c_void_p(words.ctypes.data), ctypes.pythonapi
    api.PyObject_GetBuffer(ctypes.py_object(array), view, _WITH_STRIDES_AND_FORMAT)
    # No pointer is followed here: the fields that hold none show where the others are.
    expected = [array.ctypes.data, id(array), array.nbytes, array.itemsize, array.ndim << 32]
    fits = words[:_FORMAT].tolist() == expected and words[_FORMAT : _STRIDES + 1].all()
    fits = fits and not words[_STRIDES + 1] and not words[_BUFFER_WORDS:].any()
    api.PyBuffer_Release(view)
    return bool(fits)


def build_intake(program: Program, theta: Vector) -> Intake:
    """The program must outlive the intake, as it owns the names."""
    shapes = list(program.parameters.values())
    buffer = np.zeros(_BUFFER_WORDS, dtype=np.int64)
    return Intake(
        theta=theta,
        classes=[id(kind) for kind in (np.ndarray, list, tuple, float, int)],
        buffer=buffer,
        buffer_address=buffer.ctypes.data,
        names=[id(name) for name in program.parameters],
        axes=[len(shape) for shape in shapes],
        rows=[math.prod(shape[:-1]) for shape in shapes],
        columns=[math.prod(shape[-1:]) for shape in shapes],
    )


@intrinsic
def _read_at(typing: Any, address: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = context.get_value_type(signature.return_type).as_pointer()
        return builder.load(builder.inttoptr(args[0], pointer), align=1)

    return kind.instance_type(types.intp, kind), generate


@compiled
def _is_either(intake: Intake, value: int, first: int, second: int) -> bool:
    classes = intake.classes
    return bool(_is_instance(value, classes[first]) > 0 or _is_instance(value, classes[second]) > 0)


@compiled
def _copy_array(intake: Intake, array: int, index: int, start: int) -> bool:
    if _get_buffer(array, intake.buffer_address, _WITH_STRIDES_AND_FORMAT) != 0:
        return False
    view, axes, rows, columns = (
        intake.buffer,
        intake.axes[index],
        intake.rows[index],
        intake.columns[index],
    )
    last = 8 * (axes - 1)
    fits = (
        0 < axes == view[_FLAGS_AND_AXES] >> 32
        and _read_at(view[_FORMAT], np.uint8) == _FLOAT64
        and _read_at(view[_SHAPE] + last, np.int64) == columns
        and (axes == 1 or _read_at(view[_SHAPE], np.int64) == rows)
    )
    if fits:
        down, across = _read_at(view[_STRIDES], np.int64), _read_at(view[_STRIDES] + last, np.int64)
        for row in range(rows):
            for column in range(columns):
                address = view[_DATA] + row * down + column * across
                intake.theta[start + row * columns + column] = _read_at(address, np.float64)
    _release_buffer(intake.buffer_address)
    return bool(fits)


@compiled
def _copy_number(intake: Intake, number: int, place: int) -> bool:
    if number == 0 or not _is_either(intake, number, _FLOAT, _INT):
        return False
    intake.theta[place] = _as_float(number)
    return bool(_error() == 0)


@compiled
def _has_length(intake: Intake, sequence: int, length: int) -> bool:
    return (
        sequence != 0
        and _is_either(intake, sequence, _LIST, _TUPLE)
        and _length(sequence) == length
    )


@compiled
def _copy_row(intake: Intake, sequence: int, columns: int, start: int) -> bool:
    fits = _has_length(intake, sequence, columns)
    for column in range(columns):
        if fits:
            number = _item(sequence, column)
            fits = _copy_number(intake, number, start + column)
            _release(number)
    return fits


@compiled
def _copy_value(intake: Intake, value: int, index: int, start: int) -> bool:
    axes, columns = intake.axes[index], intake.columns[index]
    if value == 0 or axes > 2:
        return False
    if axes == 0:
        return _copy_number(intake, value, start)
    if _is_instance(value, intake.classes[_ARRAY]) > 0:
        return _copy_array(intake, value, index, start)
    if axes == 1:
        return _copy_row(intake, value, columns, start)
    fits = _has_length(intake, value, intake.rows[index])
    for row in range(intake.rows[index]):
        if fits:
            sequence = _item(value, row)
            fits = _copy_row(intake, sequence, columns, start + row * columns)
            _release(sequence)
    return fits


@compiled
def copy_arguments(intake: Intake, arguments: int) -> bool:
    """Fill `theta` from a dict by name. False if it must be done the slow way."""
    fits, start = _dict_size(arguments) == len(intake.names), 0
    for index in range(len(intake.names)):
        if fits:
            fits = _copy_value(intake, _dict_item(arguments, intake.names[index]), index, start)
            start += intake.rows[index] * intake.columns[index]
    if not fits:
        _clear_error()
    return bool(fits)
