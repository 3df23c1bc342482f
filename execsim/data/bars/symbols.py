"""Symbols for tables that name none, from the names of their files and folders."""

import re
from collections.abc import Sequence
from pathlib import PurePath

from execsim.data.sources import PACKED_ENDINGS, TABLE_ENDINGS

UNNAMED = "UNNAMED"

_YEAR = r"(?:19[89]|20[0-3])\d"
_DATE = re.compile(
    rf"(?<!\d)(?:{_YEAR}(?:[-_.]?[01]\d(?:[-_.]?[0-3]\d)?|[-_]?[QqHhWw]\d\d?)?|\d\d[-_.]\d\d[-_.](?:{_YEAR}|\d\d))(?!\d)"
)
_MONTHS = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?"
)
_GENERIC = re.compile(
    r"(?i)(bars?|data|prices?|ohlcv?|candles?|candlestick|klines?|quotes?|intraday|history|historical|export|"
    r"part|chunk|file|day|daily|month|monthly|year|week|minutes?|mins?|copy|final|new|old|raw|snappy|to|"
    r"utc|gmt|bid|ask|rth|csv|nyse|nasdaq|bats)?\d{0,3}|0000\d|\d+(s|m|min|mins|minutes?|h)|[mh]\d\d?|[0-9a-f]{12,}"
)
_TICKER = re.compile(r"\^?[A-Z][A-Z0-9]{0,11}(?:[.=-][A-Z]{1,4})?|\d{4,6}(?:\.[A-Z]{1,2})?")


def symbols_from_paths(paths: Sequence[PurePath | None]) -> list[str]:
    """Name each file's symbol. Files whose names differ only in dates or part numbers share one."""
    found = [_words_of_path(path) if path else [] for path in paths]
    names = ["_".join([word for word in words if _TICKER.fullmatch(word)] or words) or UNNAMED for words in found]
    if len(paths) == 1 and paths[0] and not _words(_stem(paths[0])) and not _TICKER.fullmatch(names[0]):
        return [_stem(paths[0])]
    # A word that every file shares, as in US_aapl and US_msft, is not the ticker.
    rests = {tuple(words) for words in found}
    if len(set(names)) == 1 < len(rests) and all(len(words) > 1 for words in rests) and (len(names[0]) <= 2):
        return ["_".join(words) for words in found]
    return names


def _stem(path: PurePath) -> str:
    while path.suffix.lower() in TABLE_ENDINGS | PACKED_ENDINGS:
        path = path.with_suffix("")
    return path.name


def _words(name: str) -> list[str]:
    name = _DATE.sub("_", re.sub(r"(?i)^(symbol|ticker|date|year|month|day)=", "", name))
    words = re.findall(r"\^?[^\W_]+(?:[.=](?:[A-Z]{1,2})\b|-(?:[A-Z]|USDT?|EUR)\b)?", name.replace("_", " "))
    # MAR is a ticker, and Mar a month.
    months = [
        word for word in words if re.fullmatch(_MONTHS, word.lower()) and not (word.isupper() and word == words[0])
    ]
    return [word for word in words if word not in months and not (_GENERIC.fullmatch(word))]


def _words_of_path(path: PurePath) -> list[str]:
    """The telling words of the file's name, or else of the nearest folder whose name has any."""
    return next(filter(None, (_words(_stem(part)) for part in (path, *path.parents))), [])
