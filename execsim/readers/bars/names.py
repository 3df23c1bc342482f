"""What a column's name says about its contents."""

import datetime as dt
import functools
import re
import unicodedata
from typing import NamedTuple

from execsim.readers.tables.zones import known_zone

# Each field's names, run together in lower case. After a "|" come names that serve only if no better one does.
_VOCABULARY = {
    "open": "open o opening 始値 寄付 开盘 开盘价 開盤 開盤價 시가 eröffnung eroeffnung erster ouverture apertura "
    "abertura открытие откр otwarcie | first open1 开 開",
    "high": "high h highest hi max maximum 高値 最高 最高价 最高價 고가 hoch haut plushaut máximo maximo máxima "
    "massimo максимум макс najwyzszy najwyższy | high1 高",
    "low": "low l lowest lo min minimum 安値 最低 最低价 最低價 저가 tief bas plusbas mínimo minimo mínima "
    "минимум мин najnizszy najniższy | low1 低",
    "close": "close c closing closelast 終値 引値 收盘 收盘价 收盤 收盤價 종가 schluss schlusskurs clôture cloture "
    "cierre fechamento chiusura закрытие zamkniecie zamknięcie | last latest trdprc1 ltp letzter dernier "
    "último ultimo price tradeprice tradepx px цена 现价 收 "
    "p mid 最新价 成交价 約定値",
    "volume": "volume v vol vo realvolume periodvolume totalvolume tradedvolume 出来高 売買高 成交量 거래량 "
    "volumen stück объем объём wolumen | volumefrom basevolume acvoluns shares qty quantity size 总手 "
    "tickvol tickvolume q s lastsize lastqty",
    "bid": "bid bestbid bp bid1 bid00 买一价 買気配",
    "ask": "ask offer bestask bestoffer ap ask1 ask00 ofr 卖一价 売気配",
    "suspicious": "suspicious",
    "kind": "type ticktype eventtype",
    "symbol": "symbol ticker sym symroot "
    "tickersymbol tradingsymbol secid ric tscode 銘柄コード 证券代码 股票代码 代码 "
    "コード 종목코드 тикер | code instrument instrumentid security stock asset pair contract isin 銘柄 symbole "
    "símbolo name",
    "time": "time t timestamp timestamps datetime date dt ts day caldt unix epoch tradetime tradedate tsevent "
    "dtyyyymmdd minute 日付 時刻 日時 時間 年月日 日期 时间 日期时间 交易时间 交易日期 날짜 일자 시간 일시 datum zeit "
    "uhrzeit zeitstempel heure fecha hora data ora czas дата время | index",
    "start": "start starttime opentime timeopen windowstart barstart begin timeperiodstart opendate bob | from",
    "end": "end endtime closetime timeclose windowend barend timeperiodend closedate eob | to",
    "exchange": "exchange mic",
    "source": "source",
    "turnover": "amount turnover va money quotevolume 成交额 成交金额 売買代金",
    "other": "openinterest openint oi volumema volma avgvolume averagevolume impliedvol",
}
_NAMES = {
    name: (field, rank, position)
    for field, names in _VOCABULARY.items()
    for rank, part in enumerate(names.split("|"))
    for position, name in enumerate(part.split())
}
_FILLER = {"price", "px", "prc", "bar", "trade", "kurs", "preis", "precio", "prix"}
_FIELD_WORDS = {"open", "high", "low", "close", "volume", "vol"}
_TIME_WORDS = {"time", "date", "timestamp", "datetime", "unix", "epoch", "ts", "utc", "gmt"}
_OTHER_TIMES = re.compile(r"updat|creat|expir|download|fetch|ingest|insert|modif|load|recv|receiv|zone|frame")
_ZONE = re.compile(
    r"(?i)(?:utc|gmt)\s?[+-]\d[\d:]*|(?<![a-z])(?:utc|gmt|[ecp]t|[ce]et|[jk]st|hkt|sgt|msk)(?![a-z])|[a-z]+/[a-z_]+"
)
_WORD = re.compile(r"[^\W_]+")


class Meaning(NamedTuple):
    """A column's field, how good a name it is (lower is better), and any rest, such as 'adj' or a ticker."""

    field: str
    rank: tuple[int, int]
    qualifier: str = ""


@functools.lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning | None:
    """Return what a name such as '<CLOSE>', '4. close', 'Adj Close', '終値(円)' or 'SPY.Close' stands for."""
    plain = re.sub(r"^\d+[a-z]?\.\s+", "", unicodedata.normalize("NFKC", name).strip())
    unitless = re.sub(r"(?<=\w)\W*[(\[].*[)\]]", "", plain)
    words = _WORD.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unitless).lower())
    if plain == "T":  # Polygon's ticker; its lower-case t is the time
        return Meaning("symbol", (2, 0))
    if "%" not in plain:
        for kept in (words, [word for word in (re.sub("price(?=\\d)", "", w) for w in words) if word not in _FILLER]):
            if found := _NAMES.get("".join(kept)):
                adjusted = "adj" if "adj" in plain.lower() else ""
                return Meaning(found[0], (found[1], found[2]), adjusted)
    if _TIME_WORDS.intersection(words):
        edge = "start" if {"open", "start"} & {*words} else "end" if {"close", "end"} & {*words} else "time"
        return Meaning("other" if _OTHER_TIMES.search(plain.lower()) else edge, (2, 0))
    fields = [word for word in words if word in _FIELD_WORDS]
    if run_together := re.fullmatch(r"(?:adj|bid|ask|mid)(open|high|low|close|volume|[ohlc])", "".join(words)):
        fields = [run_together[1]]
    if len(fields) != 1 or "%" in plain:
        return None
    rest = re.sub(rf"(?i)^\W*{fields[0]}|{fields[0]}\W*$", "", plain, count=1)
    return Meaning(_NAMES[fields[0]][0], (2, 0), rest.strip(" _.,-:()'\""))


def is_heading(name: str) -> bool:
    """Say whether a cell is a column name of a bar file."""
    return len(name) < 60 and meaning(name) is not None


def zone_in_name(name: str) -> dt.tzinfo | None:
    """Return the zone that a name such as 'Gmt time' or 'Time (America/New_York)' declares."""
    found = _ZONE.search(name)
    return known_zone(found[0]) if found else None
