"""What the name of a column says about it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """A header in lower case, without accents, units in brackets, or punctuation."""
    letters = unaccented(name[:500]).lower()
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=\w) ?(\(.*\)|\[.*\])", "", letters)))


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:30]) + (f" and {len(names) - 30} more" if len(names) > 30 else "")


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(unaccented(pattern))


_DATE = _words(
    r"(\w+ ){0,2}(date|datetime|timestamp|datum|fecha|dtyyyymmdd|yyyymmdd|yyyymm|unix|unixtime|"
    r"epoch)( \w+)?|(trade|data|cal)date|\w{0,3}caldt|trddt|dato|tarih|дата|日期|交易日期|日付|"
    r"年月日|年月|날짜|일자"
)
_TIME = _words(
    r"(\w+ )?(time|data)( \w+)?|t|ts|dt|m?jd|datenum|period|periode|periodo|zeit|uhrzeit|hhmm(ss)?|"
    r"время|时间|時間|時刻|시간|"
)
_ROW_NUMBER = _words(r"index|obs|id|rownames")
_IN_FULL = {
    "year": "year|jahr|annee|ano|anno|jaar|rok|год|年份?|년|연도",
    "quarter": "quarter|quartal|trimestre|kwartaal|квартал|季度|분기",
    "month": "month|monat|mes|mois|mese|maand|miesiac|месяц|月份?|월",
    "week": "week|woche|kalenderwoche|semaine|semana|settimana|неделя|周|週",
    "day": "day|tag|jour|dia|giorno|dag|dzien|день|日|일|day ?of ?(month|year)",
    "hour": "hour|stunde|heure|hora|ora|uur|час|时|時|hour (ending|beginning)",
    "minute": "minute|minuto|minuut|分",
    "second": "second|sekunde|seconde|segundo|秒",
}
_PARTS = {
    part: _words(rf"((iso|mmwr|epi|calendar|obs|ref) ?)?({name})( (no|nr|num|number|name|id))?")
    for part, name in _IN_FULL.items()
}
# These may name data too, so they count only where the values run like a calendar or a clock.
_LOOSE_PARTS = {
    "year": _words("yr|yy|yyyy|y|ar|anio|.*(year|jahr)"),
    "quarter": _words("qtr|qt|q|.*(quarter|quartal)"),
    "month": _words("mon?|mn?th|m[mn]?|.*(month|monat)"),
    "week": _words("wk|kw|ww|.*(week|woche)"),
    "day": _words("dd|dy|da|d|doy|.* day"),
    "hour": _words("hr|hh|he|h"),
    "minute": _words("min|mi|mm|mn"),
    "second": _words("seconds|sec|ss|s"),
}
_SLOT = _words(
    r"(\w+ )?(period|periode|periodo|interval|slot|cycle|seq|sequence|session|half)( \w+)?"
)
_SECURITY = _words(
    r"(ticker|symbol|sym|series|security|instrument|stock|asset|indicator|variable)"
    r"( ?(id|code|name|no|number|symbol|root))?|l?permno|permco|gvkey|n?cusip|isin|sedol|ric|tic|"
    r"secid|stkcd|ts code|pair|股票代码|证券代码|銘柄コード|종목코드"
)
_GROUP = _words(
    r"(region|country|state|province|county|city|station|site|location|sensor|firm|company|fund|"
    r"entity|group|unit|store|product|currency|geo|ref area)( ?(id|code|name|no|number))?|"
    r"(\w+ )?(id|code)|name"
)
_MEASURE = _words(
    r"(\w+ )*(open|high|low|close|last|price|bid|ask|volume|vol|count|cases|value|amount|total|"
    r"sales|level|shares|size|population|return|rate)s?( \w+)*"
)
ADJUSTED_CLOSE = _words(r"(adj|adjusted) ?(close|closing)( price)?|close adj(usted)?")
CLOSE = _words(
    r"(close|closing|last)( last| price)?|px last|price|ultimo|zamkniecie|schluss(kurs)?|zuletzt"
    r"|dernier|cloture|cierre|fechamento|chiusura|slot(koers)?|收盘价?|收盤價?|終値|종가|"
    r"(цена )?закрытия|закрытие"
)
SUMMARY = _words(
    r"(grand )?(totals?|sum|summe|gesamt|mean|average|avg|median|count|min|max|rows)( \w+)?"
)


def _is(pattern: re.Pattern[str], name: str) -> bool:
    """Whether the name has the pattern, with TradeDate taken as one word or as two."""
    forms = {name, re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)}
    return any(pattern.fullmatch(plain(form)) for form in forms)


def names_a_part(name: str, part: str, loosely: bool = False) -> bool:
    """Whether it names this part of a date or time: year, month, ..., second."""
    return _is(_PARTS[part], name) or (loosely and _is(_LOOSE_PARTS[part], name))


def names_a_date(name: str) -> bool:
    """Whether it can hardly be the name of data, as "time" or "period" can."""
    parts = ("year", "quarter", "month", "week", "day")
    return _is(_DATE, name) or any(names_a_part(name, part) for part in parts)


def names_a_time(name: str) -> bool:
    return names_a_date(name) or _is(_TIME, name)


def names_a_row(name: str) -> bool:
    """Whether it names a time or a row number, as the first name of a header often does."""
    return names_a_time(name) or _is(_ROW_NUMBER, name)


def names_a_slot(name: str) -> bool:
    """Whether it names a numbered stretch of a day or a year."""
    return _is(_SLOT, name)


def names_a_security(name: str) -> bool:
    """Whether each of its labels is a series of its own, as with tickers."""
    return _is(_SECURITY, name)


def names_a_group(name: str) -> bool:
    """Whether its labels may be separate series, as with regions."""
    return _is(_GROUP, name) or names_a_security(name)


def names_a_measure(name: str) -> bool:
    return _is(_MEASURE, name) or _is(CLOSE, name)
