"""Bytes to text."""

import codecs
import re
import unicodedata

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.options import option

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    *(f"cp125{n}" for n in range(8)),
    *("cp850", "cp866", "koi8_r", "mac_roman", "cp932", "gb18030", "big5", "cp949"),
]
# How accented letters in the Mac and DOS encodings look when they are read as cp1252.
_ODD_AFTER_A_LETTER = "[a-z][ŠŒŽŸ‡†‰„‘\\u0192\\u02c6\\u201a]"
_WESTERN_WORD = re.compile(r"[A-ZÀ-Ý]*[a-zß-ÿ_’|]*(?:[A-Z][a-zß-ÿ_’|]*)?|[€£°–—]\w?")


def decode(data: bytes, file_name: str, encoding: str | None, notes: list[Note]) -> str:
    encoding = encoding or _detect(data, file_name, notes)
    try:
        text = _decode_cp1252(data) if _is_cp1252(encoding) else data.decode(encoding)
    except LookupError:
        raise SourceError(f"{encoding!r} is not an encoding. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise SourceError(
            f"Line {line} of {file_name} is not valid {encoding}. Save the file as UTF-8, or name "
            f"its encoding with {option('encoding')}."
        ) from None
    # Old DOS tools end a file with Ctrl-Z, and some pad it with NULs.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if control := re.search("[\0-\x08]", text[:100_000]):
        line = text.count("\n", 0, control.start()) + 1
        raise SourceError(
            f"{file_name} is not a text file: line {line} has the control code {control[0]!r}. "
            f"Remove it, save the file as CSV, or name its encoding with {option('encoding')}."
        )
    return text


def _is_cp1252(encoding: str) -> bool:
    return codecs.lookup(encoding).name == "cp1252"


def _decode_cp1252(data: bytes) -> str:
    """Decode as Windows does: the five bytes that Python refuses in cp1252 become control codes."""
    letters = (bytes([byte]).decode("cp1252", errors="ignore") or chr(byte) for byte in range(256))
    return codecs.charmap_decode(data, "strict", "".join(letters))[0]


def _detect(data: bytes, file_name: str, notes: list[Note]) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 20 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # Mostly UTF-8 with a few stray bytes is damage, not a code page.
        lenient = data.decode("utf-8", errors="replace")
        if len(re.findall("[^\0-\x7f\ufffd]", lenient)) <= lenient.count("\ufffd"):
            encoding = _code_page(data)
            notes.append(
                Note(
                    "encoding_guessed",
                    f"{file_name} is not UTF-8 and was read as {encoding}. If letters look wrong, "
                    f"name the encoding with {option('encoding')}.",
                    severity="warning",
                )
            )
            return encoding
    return "utf-8"


def _code_page(data: bytes) -> str:
    """Guess the encoding of text that is not UTF-8.

    A Western European one is preferred if the words look right in it, because the detector is
    unreliable on a few words.
    """
    from charset_normalizer import from_bytes

    found = dict.fromkeys(re.findall(rb"[A-Za-z]*[\x80-\xff][\x41-\xff]*", data[:2_000_000]))
    words = b" ".join(found)
    western = words.decode("cp1252", errors="replace")
    is_garbled = _is_garbled(western)
    if is_garbled or re.search(_ODD_AFTER_A_LETTER, western):
        for encoding in ("mac_roman", "cp850"):
            text = words.decode(encoding)
            if re.search("[A-Za-z]{2}", text) and all(
                map(_WESTERN_WORD.fullmatch, text.split(" "))
            ):
                return encoding
    # A few stray bytes that stand apart from the words do not make it another code page.
    readable = [word for word in western.split(" ") if word.strip("\ufffd")]
    if len(readable) >= len(found) / 2 and re.search("[A-Za-z]{2}", western):
        is_garbled = _is_garbled(" ".join(readable))
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best() if is_garbled else None
    return best.encoding if best else "cp1252"


def _is_garbled(western: str) -> bool:
    return bool(re.search("\ufffd|[^\0-\x7f]{4}", western)) or any(
        unicodedata.category(inner[1])[0] != "L" and inner[1] not in "’´·–—\xa0°"
        for inner in re.finditer(r"(?<=[^\W\d])([^\0-\x7f])(?=[^\W\d])", western)
    )
