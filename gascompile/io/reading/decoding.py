"""Bytes as text: Unicode if they are that, else the likeliest legacy encoding."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Those that programs still write. Among all encodings, a short header fits too many.
_LEGACY = [
    "cp1252", "gb18030", "cp932", "cp949", "cp950", "euc_jp", "cp1251", "cp1250", "cp1254",
    "cp1253", "cp1255", "cp1256", "cp1257", "cp874", "koi8_r", "cp866", "iso8859_2", "mac_roman",
    "cp850",
]  # fmt: skip
_LETTER = "À-ÖØ-öø-ÿŒœŠšŽž"
# Other scripts, read as cp1252, give runs of accented letters, or signs inside words.
_NOT_WESTERN = (
    rf"(?!ÅÅ|ää)(?:[{_LETTER}]{{4}}|(?<![A-Za-z{_LETTER}])[{_LETTER}]{{2,}}(?![A-Za-z{_LETTER}]))"
    rf"|[{_LETTER}][¡-¨«-¬¯±¶¸¼-¿÷‚ƒ„†‡ˆ‰‹•˜›]|[¡-¥§©®°-³¹¼-¾÷][{_LETTER}]"
    rf"|[A-Za-z][£¥¦¨¬¯±³¶¸¹¼-¿‚ƒ„†‡ˆ‰‹•˜›Ÿ™”][a-z]|[‚ƒ„†‡ˆ‰‹•˜›][^\x00-\x7f\xa0]"
)
# A header alone is too short for statistics of language, but its words are much alike everywhere.
_IN_HEADERS = (
    "[日期时時间間年月价價価值値量额額率指数數股盘盤币交收开開高低均涨跌終始付円温]"
    "|날짜|일자|시점|[종시고저주물]가|지수|환율|거래|дата|цен|курс|объ[её]м|закрыт"
    "|último|clôture|größe|année|zamknięcie|wartość|kapanış"
)


def decoded(data: bytes, wanted: Sequence[str]) -> str:
    """`wanted` are names that the text should hold, which settles a doubt."""
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and data[:200].count(0) > len(data[:200]) / 4:
        encodings = ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    for encoding in (*encodings, "utf-8"):
        if (text := _as(data, encoding)) is not None:
            return text
    for encoding in _likeliest(_telling_part(data), wanted):
        if (text := _as(data, encoding)) is not None:
            return text
    return data.decode("latin-1")


def _as(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None


def _telling_part(data: bytes) -> bytes:
    """The distinct cells that are not ASCII, since the digits around them drown the evidence."""
    first = re.search(rb"[\x80-\xff]", data)
    start = max((first.start() if first else 0) - 100, 0)
    cells = re.split(rb'[,;\t\r\n"]', data[start : start + 500_000])
    whole = cells[:-1] if start + 500_000 < len(data) else cells
    return b"\n".join(list(dict.fromkeys(cell for cell in whole if not cell.isascii()))[:500])


def _likeliest(sample: bytes, wanted: Sequence[str]) -> list[str]:
    texts = {name: text for name in _LEGACY if (text := _as(sample, name)) is not None}
    order = list(texts)
    if "cp1252" not in texts or re.search(_NOT_WESTERN, texts["cp1252"]):
        from charset_normalizer import from_bytes

        matches = from_bytes(sample, cp_isolation=order, preemptive_behaviour=False)
        guesses = [name for match in matches for name in match.could_be_from_charset]
        order.sort(key=lambda name: guesses.index(name) if name in guesses else len(guesses))
        order.sort(key=lambda name: -_familiar_share(texts[name]))
    names = [name.casefold() for name in wanted if not name.isascii()]
    return sorted(order, key=lambda e: -sum(name in texts[e].casefold() for name in names))


def _familiar_share(text: str) -> float:
    """Of the letters beyond ASCII, if it is more than chance would give."""
    found = "".join(re.findall(_IN_HEADERS, text.lower()))
    letters = [sum(not c.isascii() for c in part) for part in (found, text)]
    return letters[0] / letters[1] if letters[0] > 0.2 * letters[1] else 0.0
