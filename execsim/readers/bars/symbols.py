"""Symbols for tables that name none, from the names of their files and folders."""

import re
from collections.abc import Sequence
from pathlib import PurePath

from execsim.readers.tables.packing import PACKED_ENDINGS, TABLE_ENDINGS

UNNAMED = "UNNAMED"

_YEAR = r"(?:19[89]|20[0-3])\d"
_MONTH = (
    r"jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?"
)
_DATES = (
    rf"\d\d?[-_]?({_MONTH})[-_]?({_YEAR}|\d\d)?",
    rf"(?<![a-z])({_MONTH})[-_]?{_YEAR}",
    rf"{_YEAR}([-_.]?[01]\d([-_.]?[0-3]\d)?|[-_]?[qhw]\d\d?)?(t?\d{{6}})?",
    rf"\d\d[-_.]?\d\d[-_.]?{_YEAR}|\d\d[-_.]\d\d[-_.]\d\d",
    r"(?<=[-_a-z])[12]\d(0[1-9]|1[0-2])[0-3]\d",
)
_DATE = re.compile(rf"(?i)(?<!\d)({'|'.join(_DATES)})(?!\d)")
_GENERIC = re.compile(
    r"(?i)(bars?|data|prices?|ohlcv?|candles?|candlestick|klines?|quotes?|trades?|ticks?|n?bbo|records|lines|intraday|history|historical|export|part|"
    r"chunk|file|daily|month|monthly|year|week|minutes?|mins?|copy|final|snappy|utc|gmt|bid|ask|rth|csv|nyse|"
    r"nasdaq|bats|(mon|tues|wednes|thurs|fri|satur|sun)day)?\d{0,3}|0000\d|\d+(s|m|min|mins|minutes?|h)|"
    r"([mhq]|day)\d{1,3}|[0-9a-f]{12,}"
)
# Generic unless they are the upper-case start of a name: MAR is a ticker, and Mar a month.
_ALSO_TICKERS = re.compile(rf"(?i){_MONTH}|day|new|old|raw|to|[smhd]")
_WORD = re.compile(r"\^?[^\W_]+(?:[.=][A-Z]{1,2}\b|-(?:[A-Z]|USDT?|EUR)\b)?")
_TICKER = re.compile(r"\^?[A-Z][A-Z0-9]{0,11}(?:[.=-][A-Z]{1,4})?|\d{4,6}(?:\.[A-Z]{1,2})?")


def symbols_from_paths(paths: Sequence[PurePath | None]) -> list[str]:
    """Name each file's symbol. Files whose names differ only in dates or part numbers share one."""
    found = [_words_of_path(path) if path else [] for path in paths]
    names = ["_".join([word for word in words if _TICKER.fullmatch(word)] or words) or UNNAMED for words in found]
    if len(paths) == 1 and paths[0] and not _TICKER.fullmatch(names[0]):
        return [own_name(paths[0], 1) or names[0]]
    # A prefix that every file shares, as in US_aapl and US_msft, is not the ticker.
    if len(set(names)) == 1 < len({tuple(words) for words in found}) and len(names[0]) <= 2:
        return ["_".join(words) for words in found]
    return names


def own_name(path: PurePath | None, number: int) -> str | None:
    """Name a table whose file has no telling word by the whole of that name, and a DataFrame by its number."""
    if path is None:
        return f"{UNNAMED}{number}"
    return None if _words(_stem(path)) else _stem(path)


def _stem(path: PurePath) -> str:
    while path.suffix.lower() in TABLE_ENDINGS | PACKED_ENDINGS:
        path = path.with_suffix("")
    return path.name


def _words(name: str) -> list[str]:
    name = _DATE.sub("_", re.sub(r"(?i)^(symbol|ticker|date|year|month|day)=", "", name))
    words = [word for word in _WORD.findall(name.replace("_", " ")) if not _GENERIC.fullmatch(word)]
    return [word for n, word in enumerate(words) if (n == 0 and word.isupper()) or not _ALSO_TICKERS.fullmatch(word)]


def _words_of_path(path: PurePath) -> list[str]:
    """The telling words of the file's name, or else of the nearest folder whose name has any."""
    return next(filter(None, (_words(_stem(part)) for part in (path, *path.parents))), [])
