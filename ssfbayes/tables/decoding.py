"""From a file on disk to UTF-8 text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from pathlib import Path

from ssfbayes.errors import InputError, listing
from ssfbayes.tables.table import Table

_COMPRESSED = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")


def unpacked(path: Path) -> bytes:
    """The file's bytes, decompressed by what they are and not by the file's name."""
    data = path.read_bytes()
    try:
        for magic, decompress in _COMPRESSED.items():
            if data.startswith(magic):
                data = decompress(data)
        if data[257:262] == b"ustar":
            with tarfile.open(fileobj=io.BytesIO(data)) as tar:
                member = tar.extractfile(_only([m.name for m in tar if m.isfile()], path))
                return member.read() if member else b""
        if data.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                names = archive.namelist()
                if not any(name in ("[Content_Types].xml", "mimetype") for name in names):  # no workbook
                    return archive.read(_only(names, path))
    except (
        OSError,
        EOFError,
        ValueError,
        lzma.LZMAError,
        zlib.error,
        zipfile.BadZipFile,
        tarfile.TarError,
    ) as e:
        if isinstance(e, InputError):
            raise
        raise InputError(f"{path} is damaged or cut short ({e}). Copy or export it again.") from None
    return data


def _only(names: list[str], path: Path) -> str:
    files = [n for n in names if not n.endswith("/") and not Path(n).name.startswith(".")]
    tables = [n for n in files if n.lower().endswith((".csv", ".tsv"))] or files
    if len(tables) != 1:
        raise InputError(
            f"{path} holds {len(tables)} files ({listing(tables, 8)}). Unpack it and pass those."
        )
    return tables[0]


def as_utf8(data: bytes, encoding: str | None, table: Table) -> bytes:
    """UTF-8 with no byte-order mark, and with line feeds."""
    if encoding is None and (mended := _mended(data, table)):
        data = mended
    encoding = encoding or _encoding(data, table)
    try:
        if not (data.isascii() and codecs.lookup(encoding).name == "utf-8"):
            data = data.decode(encoding).lstrip("\ufeff").encode()
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Use a name such as 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        raise InputError(f"{table.name} is not {encoding} text ({error}). Pass its encoding=.") from None
    data = data.rstrip(b"\x1a\x00")  # padding that old loggers leave
    if b"\x00" in data and not _CONTROL.search(data[:65536]):
        data = data.replace(b"\x00", b"")  # the padding of fixed-width cells
    if b"\x00" in data[:65536]:
        raise InputError(
            f"{table.name} is not text, nor a known format (Excel, Parquet, GeoPackage, shapefile, .rds, "
            ".rda). Export it as CSV, or pass encoding= if it is text."
        )
    if re.search(rb"\r(?!\n)", data[:65535] + b"\n"):
        data = re.sub(rb"\r+\n?", b"\n", data)
    return data


def _mended(data: bytes, table: Table) -> bytes | None:
    """UTF-8 into which some Windows text was pasted. Read as either alone, one name would become two."""
    if data.isascii() or b"\x00" in data[:4096] or _decodes(data, "utf-8"):
        return None
    text = data.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    lines = [line for line in text.split("\n") if not line.isascii()]
    # Other encodings are valid UTF-8 by chance here and there, but not for most of their lines.
    if sum(not stray.search(line) for line in lines) < len(lines) / 2:
        return None
    line = text.count("\n", 0, next(stray.finditer(text)).start()) + 1
    table.caution(
        f"{table.name} is UTF-8 but for a few characters, from line {line:,}, which were read as cp1252. "
        "Check their spelling.",
        code="encoding-guessed",
    )
    return stray.sub(lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), text).encode()


def _encoding(data: bytes, table: Table) -> str:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\x00" in head and _CONTROL.search(head):
        return "latin-1"  # decodes anything, so that the file is refused for what it is
    if data.isascii() or _decodes(data, "utf-8"):
        return "utf-8"

    # Western text has an accent here and there, too few for a detector; other scripts come in runs.
    lines = b"\n".join([line for line in data.splitlines() if not line.isascii()][:500])
    runs = re.findall(rb"[\x80-\xff]+", lines)
    guess = "cp1252" if _decodes(data, "cp1252") else "latin-1"
    if sum(len(run) > 2 for run in runs) > len(runs) / 3:
        import charset_normalizer

        best = charset_normalizer.from_bytes(lines).best()
        guess = best.encoding if best and _decodes(data, best.encoding) else guess
    word = re.search(r"\w*[^\x00-\x7f]\w*", lines.decode(guess, "replace"))
    table.caution(
        f"{table.name} is not UTF-8 and was read as {guess}, which gives {word[0] if word else ''!r}. "
        "Pass encoding= if that is misspelt.",
        code="encoding-guessed",
    )
    return guess


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True
