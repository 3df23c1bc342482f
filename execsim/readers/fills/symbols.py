"""Pairing a broker's symbols with a data vendor's."""

import re
from collections.abc import Callable, Collection

from execsim.readers.fills.words import plain

# An exchange before the ticker, or after it. Most lone letters are classes of share, and are part of the ticker.
_VENUE = re.compile(r"(?i)^\w+:|^(sh|sz|us|hk)\.|[. ]([a-z]{2,6}|[tlon])( equity)?$|-eq$")


def matching_symbols(names: Collection[str], known: Collection[str]) -> dict[str, str]:
    """Pair each name with the one known symbol that it spells, as BRK.B does BRK-B, and 7203 does 7203.T.

    Two names that each give an exchange are never paired by their tickers alone.
    """

    def bare(name: str) -> str:
        return plain(name).lstrip("0")

    def ticker(name: str) -> str:
        return bare(_VENUE.sub("", name))

    spellings: list[tuple[Callable[[str], str], ...]] = [(str, str), (bare, bare), (ticker, bare), (bare, ticker)]
    pairs: dict[str, str] = {}
    for of_name, of_known in spellings:
        spelled: dict[str, list[str]] = {}
        for symbol in known if of_name is of_known else set(known) - set(pairs.values()):
            spelled.setdefault(of_known(symbol), []).append(symbol)
        for name in set(names) - {*pairs, ""}:
            if len(found := spelled.get(of_name(name), [])) == 1:
                pairs[name] = found[0]
    return pairs
