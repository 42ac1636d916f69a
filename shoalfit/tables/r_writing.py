"""Writing an .rds file as saveRDS() does: R's serialization, version 3, in XDR and gzipped.

rdata has a writer, but not for the S4 objects that mizer uses. The format is in "R Internals", section 1.8.
"""

import gzip
import struct
from collections.abc import Iterator

import numpy as np

from shoalfit.tables.r_values import RValue

_TYPES = {"logical": 10, "integer": 13, "double": 14, "complex": 15, "character": 16, "list": 19, "S4": 25}
_SYMBOL = 1
_PAIR = 2
_STRING = 9
_NULL = 254
_IS_OBJECT = 1 << 8
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_IS_UTF8 = 8 << 12
_IS_S4 = 16 << 12
_IS_ASCII = 64 << 12
_NA_INTEGER = -(2**31)
_NA_DOUBLE = 0x7FF00000000007A2  # the NaN that R shows as NA
_WRITTEN_AS_BY = 0x040200  # R 4.2.0
_READABLE_FROM = 0x030500  # R 3.5.0


def rds_bytes(value: RValue) -> bytes:
    """The content of a file that readRDS() reads as `value`."""
    header = b"X\n" + _integers(3, _WRITTEN_AS_BY, _READABLE_FROM, len("UTF-8")) + b"UTF-8"
    return gzip.compress(header + b"".join(_serialized(value)), compresslevel=6, mtime=0)


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}i", *values)


def _string(text: str | None) -> bytes:
    if text is None:
        return _integers(_STRING, -1)
    encoded = text.encode(errors="replace")
    return _integers(_STRING | (_IS_ASCII if encoded.isascii() else _IS_UTF8), len(encoded)) + encoded


def _serialized(value: RValue) -> Iterator[bytes]:
    if value.kind == "NULL":
        yield _integers(_NULL)
        return
    flags = _TYPES[value.kind] | _HAS_ATTRIBUTES * bool(value.attributes) | _IS_OBJECT * bool(value.classes)
    yield _integers(flags | _IS_S4) if value.kind == "S4" else _integers(flags, len(value))
    match value.kind:
        case "logical" | "integer":
            yield np.nan_to_num(value.elements, nan=_NA_INTEGER).astype(">i4").tobytes()
        case "double":
            bits = value.elements.view(np.int64)
            yield np.where(np.isnan(value.elements), _NA_DOUBLE, bits).astype(">i8").tobytes()
        case "complex":
            yield value.elements.astype(">c16").tobytes()
        case "character":
            yield from map(_string, value.elements)
        case "list":
            for element in value.elements:
                yield from _serialized(element)
    for name, attribute in value.attributes.items():
        yield _integers(_PAIR | _HAS_TAG, _SYMBOL) + _string(name)
        yield from _serialized(attribute)
    if value.attributes:
        yield _integers(_NULL)
