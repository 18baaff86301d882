"""Text in any encoding, as UTF-8 with Unix line ends."""

import codecs
import re

from perilnet.reading.headers import name_key
from perilnet.reading.table import Request

WESTERN = "cp1252"
_CODE_PAGES = [WESTERN, *(f"cp{n}" for n in (1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 949))]
_CODE_PAGES += ["gbk", "cp950"]
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE_BYTES = 1 << 16
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1e]")
_ACCENTED = "àáâãäåæçèéêëìíîïñòóôõöøùúûüœß"
_SIGNS = "€£¥°§µ²³ºª«»„“”‘…"
_NOT_WESTERN = re.compile(
    rf"[^\0-\x7f{_ACCENTED}{_SIGNS}\xa0’´–—]"
    rf"|[{_ACCENTED}]{{4}}|\b[{_ACCENTED}]{{2,}}\b"
    rf"|[a-z][{_SIGNS}][a-z]|[£¥³][a-z{_ACCENTED}]|[{_ACCENTED}][£¥³]",
    re.IGNORECASE,
)


def as_utf8(content: bytes, request: Request) -> tuple[bytes, str | None]:
    """The text, and the code page if that was a guess. What the file marks beats the setting."""
    encoding, guess = wide_encoding(content), None
    if not encoding:
        content = content.removeprefix(codecs.BOM_UTF8)
        head = content[:_SAMPLE_BYTES]
        if len(_CONTROL.findall(head)) > max(len(head) // 20, 2) and not request.format.encoding:
            raise request.error("this is no table. Save it as CSV, Parquet or an Excel workbook.")
        if not _is_utf8(content):
            encoding = request.format.encoding or _code_page_of_names(head, request)
            if not encoding:
                encoding = guess = _guess_code_page(content, request)
    if encoding:
        content = _decode(content, encoding, request).encode()
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(b"\x1a"), guess


def wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, if the text starts as one of those."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:200:2].count(0), content[1:200:2].count(0)
    if max(even, odd) > len(content[:200]) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False


def _decode(content: bytes, encoding: str, request: Request) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        row = content[: error.start].decode(encoding, "replace").count("\n") + 1
        row += request.lines_before
        raise request.error(
            f"row {row} is not valid {encoding} text. Retype its special characters, "
            f"or name the right encoding in {request.setting('encoding')}."
        ) from None
    except LookupError:
        raise request.error(f"{request.setting('encoding')} names no text encoding.") from None


def _code_page_of_names(head: bytes, request: Request) -> str | None:
    """The code page in which the header spells the study's accented names."""
    names = [name_key(name) for name in request.wanted or [] if not name.isascii()]
    for page in _CODE_PAGES if names else []:
        text = name_key(head.decode(page, "replace"))
        if all(name in text for name in names):
            return None if page == WESTERN else page  # most pages share its commonest letters
    return None


def _guess_code_page(content: bytes, request: Request) -> str:
    """Western European if every word reads so. Short labels cannot tell the others apart."""
    words = dict.fromkeys(re.findall(rb"[A-Za-z]?[\x80-\xff][A-Za-z\x80-\xff]*", content))
    if 2 * sum(map(_is_utf8, words)) >= len(words):
        return "utf-8"  # with stray bytes, which decoding then points to
    odd = next((w for w in words if _NOT_WESTERN.search(w.decode(WESTERN, "replace"))), None)
    if odd is None:
        return WESTERN

    import charset_normalizer

    sample = b" ".join(words)[:_SAMPLE_BYTES]
    likely = [m.encoding for m in charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES)]
    pages = list(dict.fromkeys([*likely[:3], WESTERN]))
    readings = ", ".join(f"'{odd[:40].decode(page, 'replace')}' in {page}" for page in pages)
    row = content.count(b"\n", 0, content.find(odd)) + 1 + request.lines_before
    raise request.error(
        f"it is not UTF-8, and its code page is ambiguous: row {row} has {readings}. "
        f"Name the code page in {request.setting('encoding')}, or save the file as UTF-8."
    )
