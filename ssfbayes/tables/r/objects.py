"""R objects as they are serialised: a vector or a list, with attributes.

rdata parses the file. Its own conversion is not used, because that converts every object of a workspace and
fails on some (functions, lists with repeated names) which have nothing to do with the table that is wanted.
The format is described in "R Internals", section 1.8.
"""

import re
import warnings
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ssfbayes.errors import InputError
from ssfbayes.tables.table import optional

if TYPE_CHECKING:
    from rdata.parser import RObject

_MAGIC = re.compile(rb"RD[XAB][23]\n|X\n\x00\x00|B\n[\x02\x03]\x00|A\r?\n[23]\r?\n")
_LATIN1, _UTF8 = 1 << 2, 1 << 3  # the flags with which R marks a string's encoding
_IMPLICIT_CLASSES = {
    "LGL": "logical", "INT": "integer", "REAL": "numeric", "CPLX": "complex", "STR": "character",
    "VEC": "list", "LIST": "pairlist", "CLO": "function", "ENV": "environment", "NILVALUE": "NULL",
}  # fmt: skip


class RValue:
    """One R object. The slots of an S4 object are among its attributes."""

    def __init__(self, node: "RObject", encoding: str) -> None:
        self._node = node.referenced_object or node
        self._encoding = encoding  # of the strings that R did not mark
        self.type: str = self._node.info.type.name

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        return RValue(self._node.attributes, self._encoding).tagged() if self._node.attributes else {}

    @property
    def classes(self) -> list[str]:
        implicit = (
            "matrix" if "dim" in self.attributes else _IMPLICIT_CLASSES.get(self.type, self.type.lower())
        )
        return self.words("class") or [implicit]

    def tagged(self) -> dict[str, "RValue"]:
        """The elements of a pairlist, which is how attributes and the objects of an .rda file are kept."""
        found, cell = {}, self._node
        while cell.info.type.name == "LIST" and cell.tag is not None:
            symbol = cell.tag.referenced_object or cell.tag
            found[str(self._decoded(symbol.value))] = RValue(cell.value[0], self._encoding)
            cell = cell.value[1]
        return found

    def items(self) -> list[tuple[str, "RValue"]]:
        """The names and elements of a list. Names may be empty or repeated."""
        if self.type != "VEC":
            return []
        elements = [RValue(node, self._encoding) for node in self._node.value]
        return list(zip(self.words("names") or [""] * len(elements), elements, strict=True))

    def texts(self) -> list[str | None]:
        """A character vector, with None for NA."""
        return [self._decoded(node) for node in self._node.value] if self.type == "STR" else []

    def words(self, attribute: str) -> list[str]:
        """An attribute that is a character vector, with "" for NA. Empty if there is no such attribute."""
        return (
            [text or "" for text in self.attributes[attribute].texts()]
            if attribute in self.attributes
            else []
        )

    def array(self) -> np.ndarray:
        """A logical or numeric vector as it is stored. NA is masked in logical and integer vectors."""
        return self._node.value

    def floats(self) -> np.ndarray:
        return np.ma.filled(np.ma.asarray(self.array()).astype(float), np.nan)

    def _decoded(self, string: "RObject") -> str | None:
        if string.value is None:
            return None
        flags = string.info.gp
        # R itself reads text marked as Latin-1 as Windows-1252.
        encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self._encoding
        try:
            return string.value.decode(encoding)
        except UnicodeError:  # text from Windows that R was never told about
            return string.value.decode("cp1252", "replace")


def is_r_file(data: bytes) -> bool:
    """Are these decompressed bytes an .rds or .rda file?"""
    return bool(_MAGIC.match(data))


def parse(data: bytes, name: str, encoding: str | None = None) -> dict[str, RValue]:
    """The objects in a decompressed R file, by name. The one object of an .rds file is called ""."""
    parser = optional("rdata", "R files").parser
    is_workspace = data.startswith(b"RD")
    constructors = {
        **parser.DEFAULT_ALTREP_MAP,
        b"deferred_string": _deferred_strings,
        b"wrap_list": parser.DEFAULT_ALTREP_MAP[b"wrap_real"],
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # rdata remarks on parts of functions that it skips
            parsed = parser.parse_data(
                data, altrep_constructor_dict=constructors, extension=".rda" if is_workspace else ".rds"
            )
    except (NotImplementedError, KeyError, RecursionError, ValueError) as error:
        if isinstance(error, ValueError) and "RObjectType" not in str(error):
            raise  # the file is damaged
        raise InputError(
            f"{name} holds {_unsupported(error)}, which cannot be read here. In R, save the table alone with "
            'write.csv(as.data.frame(x), "table.csv", row.names = FALSE), or a raster with '
            'terra::writeRaster(x, "layer.tif").'
        ) from None
    native = parsed.extra.encoding or ""
    root = RValue(parsed.object, encoding or (native if native.upper().startswith("CP") else "utf-8"))
    return root.tagged() if is_workspace else {"": root}


def _unsupported(error: Exception) -> str:
    """What rdata stopped at. It cannot skip an object, so the rest of the file is out of reach too."""
    if isinstance(error, RecursionError):
        return "too many objects, or lists nested too deeply"
    if isinstance(error, KeyError):
        return f"a vector in a package's own compact form ({error})"
    return "a vector of class 'raw'" if "RAW" in str(error) else "a function or another of R's inner objects"


def _deferred_strings(state: "RObject") -> tuple[object, list["RObject"]]:
    """R saves as.character(numbers) as the numbers. rdata would spell out their NA as a name."""
    info, strings = optional("rdata", "R files").parser.DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    for row in np.flatnonzero(np.isnan(RValue(state.value[0], "").floats())):
        strings[row].value = None
    return info, strings
