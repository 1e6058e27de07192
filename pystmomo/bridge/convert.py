"""Values to and from R. Import this only once R runs, and use it only under the bridge's lock.

rpy2's converters are not used: they are global or per thread, differ between its versions, and
turn an integer NA into a large negative number.
"""

from __future__ import annotations

import locale
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rpy2 import rinterface
from rpy2.rinterface_lib.openrlib import ffi, rlib

from pystmomo.bridge.stream import MAX_R_INTEGER
from pystmomo.errors import DataError, RError

_NA_INTEGER = -(2**31)
#: R's NA is the NaN whose low word is 1954.
_NA_REAL_BITS = 0x7FF80000000007A2
_TYPES = rinterface.RTYPES


def to_r(value: Any) -> Any:
    """The R object for a Python value."""
    if value is None:
        return rinterface.NULL
    if isinstance(value, rinterface.Sexp):
        return value
    if isinstance(value, str):
        return _strings_to_r([value])
    if isinstance(value, os.PathLike):
        return _path_to_r(value)
    if isinstance(value, np.ma.MaskedArray):
        return _array_to_r(np.ma.filled(value.astype(float), np.nan))
    if isinstance(value, int) and abs(value) > 2**53:
        raise DataError(f"R cannot hold the integer {value} exactly. Pass it as a float.")
    if isinstance(value, bool | int | float | np.generic | np.ndarray):
        return _array_to_r(np.asarray(value))
    if isinstance(value, Mapping):
        return list_to_r(list(value.values()), list(value))
    if isinstance(value, list | tuple):
        return list_to_r(list(value))
    raise TypeError(
        f"A {type(value).__name__} cannot be passed to R. "
        "Pass numbers, text, NumPy arrays, or lists and dicts of them."
    )


def list_to_r(values: list[Any], names: list[str] | None = None) -> Any:
    """An R list, in which an empty name marks an unnamed element."""
    result = rinterface.ListSexpVector([to_r(value) for value in values])
    if names is not None:
        result.do_slot_assign("names", _strings_to_r(names))
    return result


def from_r(obj: Any) -> Any:
    """The Python value of an R object, sharing no memory with it."""
    kind = obj.typeof
    if kind == _TYPES.NILSXP:
        return None
    if kind == _TYPES.STRSXP:
        return _strings_from_r(obj)
    if kind == _TYPES.VECSXP:
        return _list_from_r(obj)
    if kind == _TYPES.REALSXP:
        values = _copy(obj, rlib.REAL, np.float64)
        # R's NA can be a signalling NaN, on which NumPy's arithmetic warns.
        values[np.isnan(values)] = np.nan
        return values
    if kind == _TYPES.INTSXP and (levels := _attribute(obj, "levels")) is not None:
        labels = _strings_from_r(levels)
        codes = _copy(obj, rlib.INTEGER, np.intc).ravel(order="F")
        return [None if code == _NA_INTEGER else labels[code - 1] for code in codes]
    if kind in (_TYPES.INTSXP, _TYPES.LGLSXP):
        logical = kind == _TYPES.LGLSXP
        values = _copy(obj, rlib.LOGICAL if logical else rlib.INTEGER, np.intc)
        missing = values == _NA_INTEGER
        if missing.any():
            return np.where(missing, np.nan, values)
        return values.astype(bool if logical else np.int64)
    raise RError(
        f"R returned an object of type {_TYPES(kind).name}, which has no Python value. "
        "Use raw=True to keep it as an R object."
    )


def _array_to_r(array: NDArray[Any]) -> Any:
    flat = array.ravel(order="F")
    kind = array.dtype.kind
    if kind in "iu" and flat.size:
        largest = max(int(flat.max()), -int(flat.min()))
        if largest > 2**53:
            raise DataError(f"R cannot hold an integer of size {largest} exactly. Pass floats.")
        if largest > MAX_R_INTEGER:
            kind = "f"
    if kind == "f":
        doubles = flat.astype(np.float64)
        doubles.view(np.uint64)[np.isnan(doubles)] = _NA_REAL_BITS
        result = _filled("double", rlib.REAL, doubles)
    elif kind in "iu":
        result = _filled("integer", rlib.INTEGER, flat.astype(np.intc))
    elif kind == "b":
        result = _filled("logical", rlib.LOGICAL, flat.astype(np.intc))
    elif kind in "UO":
        result = _strings_to_r(flat.tolist())
    else:
        raise TypeError(f"An array of {array.dtype} cannot be passed to R.")
    if array.ndim > 1:
        result.do_slot_assign("dim", rinterface.IntSexpVector(array.shape))
    return result


def _filled(mode: str, pointer: Any, values: NDArray[Any]) -> Any:
    result = rinterface.baseenv["vector"](mode, float(values.size))
    if values.size:
        ffi.memmove(pointer(result.__sexp__._cdata), values, values.nbytes)
    return result


def _copy(obj: Any, pointer: Any, dtype: type) -> NDArray[Any]:
    size = len(obj)
    dim = _attribute(obj, "dim")
    shape = (size,) if dim is None else tuple(dim)
    if not size:
        return np.empty(shape, dtype)
    memory = ffi.buffer(pointer(obj.__sexp__._cdata), size * np.dtype(dtype).itemsize)
    return np.frombuffer(memory, dtype).reshape(shape, order="F").copy(order="C")


def _attribute(obj: Any, name: str) -> Any:
    value = rinterface.baseenv["attr"](obj, name, True)
    return None if value.typeof == _TYPES.NILSXP else value


def _strings_to_r(strings: list[Any]) -> Any:
    for text in strings:
        if not isinstance(text, str):
            raise TypeError(f"Names and arrays of objects must be text to reach R, not {text!r}.")
        if "\0" in text:
            raise DataError(f"R cannot hold the NUL character in {text!r}. Remove it.")
        try:
            text.encode()
        except UnicodeEncodeError:
            raise DataError(f"The text {text!r} is not valid Unicode. Decode it again.") from None
    return rinterface.StrSexpVector([str(text) for text in strings])


def _path_to_r(path: os.PathLike[str]) -> Any:
    """A file name as the system's own bytes, which R can open in any locale."""
    result = _strings_to_r([""])
    encoding = rlib.CE_UTF8 if os.name == "nt" else rlib.CE_NATIVE
    rlib.SET_STRING_ELT(result.__sexp__._cdata, 0, rlib.Rf_mkCharCE(os.fsencode(path), encoding))
    return result


def _strings_from_r(obj: Any) -> list[str | None]:
    vector = obj.__sexp__._cdata
    return [_decode(rlib.STRING_ELT(vector, index)) for index in range(len(obj))]


def _decode(element: Any) -> str | None:
    if element == rlib.R_NaString:
        return None
    data: bytes = ffi.string(rlib.R_CHAR(element))
    if rlib.Rf_getCharCE(element) == rlib.CE_LATIN1:
        return data.decode("latin-1")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(locale.getencoding(), "backslashreplace")


def _list_from_r(obj: Any) -> list[Any] | dict[str | None, Any]:
    values = [from_r(obj[index]) for index in range(len(obj))]
    labels = _attribute(obj, "names")
    if labels is None:
        return values
    names = _strings_from_r(labels)
    if len(set(names)) < len(names) or not all(names):
        raise RError(f"R returned a list with missing or repeated names, {names}. Use raw=True.")
    return dict(zip(names, values, strict=True))
