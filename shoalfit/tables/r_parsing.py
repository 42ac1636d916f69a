"""The bytes of an .rds, .rda or .RData file, parsed within limits. Nothing in a file is ever evaluated."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RData, RObject, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._binary import ParserBinary
from rdata.parser._parser import Parser, get_altrep_name
from rdata.parser._xdr import ParserXDR

from calibrate.errors import InputError
from shoalfit.tables import limits
from shoalfit.tables.r_values import NULL, Kind, RValue, r_list

# Strings and list elements take far longer to parse than numbers. A large mizer model has about 20,000.
MOST_ITEMS = 200_000
_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_WORKSPACE_MARKS = tuple(f"RD{form}{version}".encode() for form in "XAB" for version in "23")
_NUMBERS: dict[RObjectType, Kind] = {
    RObjectType.LGL: "logical",
    RObjectType.INT: "integer",
    RObjectType.REAL: "double",
    RObjectType.CPLX: "complex",
}


class _TooLarge(Exception):
    pass


class _Limited(Parser):
    """Checks each length that a file declares before rdata makes room for it."""

    items_left = MOST_ITEMS
    numbers_left = limits.UNPACKED_BYTES // 8

    def _spend(self, items: int = 0, numbers: int = 0) -> None:
        if items < 0 or numbers < 0:  # R's mark for a vector of over two billion elements
            raise _TooLarge
        self.items_left -= items
        self.numbers_left -= numbers
        if self.items_left < 0 or self.numbers_left < 0:
            raise _TooLarge

    def _parse_array(self, dtype: Any) -> Any:
        length = self.parse_int()
        self._spend(numbers=length)
        return self._parse_array_values(dtype, length)

    def _parse_vector_value(self, reference_list: Any, bytecode_rep_list: Any = None) -> list[RObject]:
        length = self.parse_int()
        if not 0 <= length <= self.items_left:
            raise _TooLarge
        return [self.parse_R_object(reference_list, bytecode_rep_list) for _ in range(length)]

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        self._spend(items=1)
        return super().parse_R_object(reference_list, bytecode_rep_list, info_int)

    def _parse_bytecode(self, reference_list: Any, bytecode_rep_list: Any = None) -> Any:
        if bytecode_rep_list is None:
            repeated = self.parse_int()
            self._spend(items=repeated)
            bytecode_rep_list = [None] * repeated
        return super()._parse_bytecode(reference_list, bytecode_rep_list)

    def expand_altrep_to_object(self, info: RObject, state: RObject) -> Any:
        """R saves 1:n as three numbers, and as.character(x) as x."""
        name = get_altrep_name(info)
        if name.startswith(b"compact"):
            self._spend(numbers=5 * int(state.value[0]))  # rdata counts them out one by one
        elif name == b"deferred_string":
            self._spend(items=len(state.value[0].value))
        return super().expand_altrep_to_object(info, state)


class _LimitedXDR(_Limited, ParserXDR):
    def parse_int(self) -> int:
        """Most of a file is single integers, for which rdata's way through NumPy is slow."""
        if len(word := self.file.read(4)) < 4:
            raise EOFError
        return int.from_bytes(word, "big", signed=True)

    def _parse_array_values(self, dtype: Any, length: int) -> Any:
        try:
            return super()._parse_array_values(dtype, length).reshape(length)
        except ValueError:  # fewer bytes were left
            raise EOFError from None


class _LimitedASCII(_Limited, ParserASCII):
    pass


class _LimitedBinary(_Limited, ParserBinary):
    pass


_PARSERS: dict[bytes, Any] = {b"X": _LimitedXDR, b"A": _LimitedASCII, b"B": _LimitedBinary}


@contextmanager
def as_unreadable(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in rdata, which has no exception type of its own, into an `InputError`."""
    alone = "In R, save the one object that is needed with saveRDS()"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # rdata warns of every R class that it reads as its parent
            yield
    except InputError:
        raise
    except _TooLarge:
        raise InputError(path, None, "it holds more values than shoalfit reads from R", alone) from None
    except RecursionError:
        raise InputError(path, None, "it is nested too deeply, or holds too many objects", alone) from None
    except (EOFError, IndexError):
        problem = "it cannot be read as an .rds or .rda file, because it is cut short or damaged"
        raise InputError(path, None, problem, "Copy it again, or save it again in R") from None
    except Exception as error:
        problem = f"it cannot be read as an .rds or .rda file ({str(error)[:80] or type(error).__name__})"
        raise InputError(path, None, problem, alone) from error


def unpacked(content: bytes, path: Path) -> bytes:
    """A file's content without its compression, if it has any."""
    with as_unreadable(path):
        for magic, unpack in _UNPACKERS.items():
            if content.startswith(magic):
                with unpack(io.BytesIO(content)) as file:
                    content = file.read(limits.UNPACKED_BYTES + 1)
                limits.check_limit(path, len(content), limits.UNPACKED_BYTES, "bytes when unpacked")
                break
    return content


def is_workspace(content: bytes) -> bool:
    """Whether unpacked content is from save(), with named objects, and not from saveRDS()."""
    return content.startswith(_WORKSPACE_MARKS)


def parse_r_file(content: bytes, path: Path, most_items: int = MOST_ITEMS) -> RData:
    """rdata's tree of unpacked content."""
    with as_unreadable(path):
        start = content.index(b"\n") + 1 if is_workspace(content) else 0
        form, line_end, _ = content[start : start + 3].partition(b"\n")
        if not line_end or form.strip() not in _PARSERS:
            problem = "this is not a file that R's saveRDS() or save() wrote"
            raise InputError(path, None, problem, "Check that this is the right file")
        body = memoryview(content)[start + len(form) + 1 :]
        parser = _PARSERS[form.strip()](body, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
        parser.items_left = most_items
        tree = parser.parse_all()
        parser.check_complete()
        return tree


def read_r_objects(content: bytes, path: Path) -> dict[str, RValue]:
    """A workspace's objects by name. The one object of an .rds file has the name ""."""
    content = unpacked(content, path)
    tree = parse_r_file(content, path)
    with as_unreadable(path):
        return _pairs(tree.object) if is_workspace(content) else {"": _value(tree.object)}


def _followed(node: RObject) -> RObject:
    """R writes a symbol or an environment once, and refers back to it afterwards."""
    return node if node.referenced_object is None else node.referenced_object


def _text(node: RObject) -> str | None:
    if node.value is None:
        return None
    try:
        return str(node.value.decode("cp1252" if node.info.gp & CharFlags.LATIN1 else "utf-8"))
    except UnicodeDecodeError:  # older R on Windows wrote its own code page, unmarked
        return str(node.value.decode("cp1252", errors="replace"))


def _pairs(node: RObject | None) -> dict[str, RValue]:
    """A pairlist, which is how R holds attributes and the objects of a workspace."""
    pairs = {}
    while node is not None and node.info.type is RObjectType.LIST:
        name = None if node.tag is None else _text(_followed(node.tag).value)
        head, node = node.value
        pairs[name or ""] = _value(head)
    return pairs


def _value(node: RObject) -> RValue:
    kind = node.info.type
    if kind in _NUMBERS:
        numbers = node.value.astype(complex if kind is RObjectType.CPLX else float)
        return RValue(_NUMBERS[kind], np.ma.filled(numbers, np.nan), _pairs(node.attributes))
    if kind is RObjectType.STR:
        return RValue("character", [_text(item) for item in node.value], _pairs(node.attributes))
    if kind is RObjectType.VEC:
        return RValue("list", [_value(item) for item in node.value], _pairs(node.attributes))
    if kind is RObjectType.S4:
        return RValue("S4", (), _pairs(node.attributes))
    if kind is RObjectType.LIST:
        return r_list(_pairs(node))
    symbol = _followed(node)
    # An attribute cannot be NULL, so R puts this symbol in a slot that is.
    is_null_slot = symbol.info.type is RObjectType.SYM and _text(symbol.value) == "\x01NULL\x01"
    return NULL if is_null_slot or kind in (RObjectType.NIL, RObjectType.NILVALUE) else RValue("code")
