"""The bytes of a text file, unpacked and turned into UTF-8."""

import codecs
import importlib
import io
import re
import zlib
from typing import IO

import fsens._files.limits as limits
import fsens._kernels.text as kernel
from fsens._base.notes import Note

_PACKERS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_MARKS = {  # UTF-32's begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Python escapes the bytes that are not UTF-8 to these code points. Five have no cp1252 letter.
_AS_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def unpack(file: IO[bytes], source: str, held: int = 0) -> bytes:
    """The whole of a seekable `file`, which gzip, bzip2 or xz may have packed.

    `held` bytes of other files count towards the limit on text.
    """
    magic = file.read(8)
    size = file.seek(0, 2)
    file.seek(0)
    for pattern, module in _PACKERS.items():
        if re.match(pattern, magic):
            from lzma import LZMAError

            try:
                with importlib.import_module(module).open(file) as unpacked:
                    return read_stream(unpacked, source, held, file)
            except (OSError, EOFError, zlib.error, LZMAError) as error:
                raise ValueError(
                    f"{source} is a damaged or unfinished archive ({error}); copy it again"
                ) from error
    _check_size(source, size, held)
    return kernel.read(file, size)


def read_stream(
    stream: IO[bytes], source: str, held: int = 0, packed: IO[bytes] | None = None
) -> bytes:
    """The whole of a stream whose size is not known, which may be what `packed` unpacks to."""
    whole = io.BytesIO()  # it grows in place, where joining pieces would need twice the memory
    while piece := stream.read(limits.MOST_LINE_BYTES):
        if len(piece) == limits.MOST_LINE_BYTES and b"\n" not in piece and b"\r" not in piece:
            raise limits.long_line(source)
        size = whole.tell() + len(piece)
        _check_size(source, size, held)
        if packed is not None:
            remedy = "if it is a table of runs, unpack it first"
            limits.check_growth(source, packed.tell(), size, limits.FREE_PACKED_BYTES, remedy)
        whole.write(piece)
    return whole.getvalue()


def _check_size(source: str, size: int, held: int) -> None:
    what = f"{source}, with the files before it," if held else source
    limits.check_text_size(what, held + size, limits.MOST_TEXT_BYTES)


def as_utf8(data: bytes, encoding: str | None, source: str, notes: list[Note]) -> bytes:
    """`data` as UTF-8, with no byte-order mark."""
    if data.startswith(codecs.BOM_UTF8):
        encoding = None
    encoding = _marked_encoding(data) or encoding
    if encoding is not None:
        data = _recode(data, encoding, source)
    head = data[:4096]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", head)) > len(head) / 50 + 1:
        raise ValueError(
            f"{source} is not a table that fsens can read; "
            "save it as CSV, Parquet, .npy or an Excel workbook (.xlsx)"
        )
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"")  # files joined end to end have one each
        try:
            data.decode()
        except UnicodeDecodeError:
            # Digits and delimiters are the same in all code pages, so only spelling is at stake.
            data = data.decode(errors="surrogateescape").translate(_AS_CP1252).encode()
            text = (
                f"{source} is not UTF-8, and was read as Windows code page 1252. "
                "If names look wrong, pass --encoding, as in --encoding cp1251."
            )
            notes.append(Note(text, "format_guessed"))
    return data.removesuffix(b"\x1a")  # DOS's end of file


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero byte beside each digit.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _recode(data: bytes, encoding: str, source: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise ValueError(
            f"--encoding is {encoding!r}; pass a name such as utf-8, cp1252 or shift_jis"
        ) from None
    except UnicodeError as error:
        raise ValueError(
            f"{source} is not {encoding} ({error}); pass its --encoding, or save it as UTF-8"
        ) from error
