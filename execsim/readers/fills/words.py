"""What brokers call things: the headings of their columns, and the words in their cells."""

import itertools
import re
import unicodedata
from enum import IntEnum


def _joined(firsts: str, seconds: str) -> str:
    """Every pair of words, run together either way round."""
    return " ".join(f"{a}{b} {b}{a}" for a, b in itertools.product(firsts.split(), seconds.split()))


_DONE = "fill filled exec execution executed trade traded deal dealt match matched done transact transaction"
_SIZE = "qty quantity shares size sz units contracts lots volume vol amount"
_TIME = "datetime timestamp time at ts"
_PRICE = "price px prc rate"
_ID = "id no number num ref"
_AVERAGE = _joined("avg average wavg", f"{_PRICE} {_joined(_DONE, 'price px')}")

# Headings are run together in lower case. Within a field, the earlier one wins.
SHARED_HEADINGS = {
    "symbol": "symbol ticker sym tickersymbol tradingsymbol localsymbol symbolcode stocksymbol stockcode securitycode "
    "銘柄コード 证券代码 證券代號 股票代码 股票代號 合约代码 代码 代號 コード ティッカー 종목코드 тикер instid "
    "instrument instrumentid instrumentname contract pair tradingpair currencypair spotpairs product productid coin "
    "security stock scrip ric bbg underlying financialinstrument contractname asset baseasset market contracts "
    "symbole símbolo simbolo wertpapier titre produkt produit инструмент 合约 交易对 銘柄 銘柄名 证券名称 종목명 "
    "code isin securityid cusip sedol name",
    "side": "side buysell bs orderside tradeside buyorsell action direction dir 売買 売買区分 買卖 买卖方向 买卖标志 "
    "买卖 買賣 買賣別 方向 操作 取引 取引区分 매매구분 매도수구분 kaufverkauf sens sentido операция направление "
    "instruction transactiontype tradetype transcode type activity isbuyer isbuy",
    "date": f"{_joined(_DONE, 'date day')} date td day tradingday datum fecha data дата 約定日 日付 成交日期 交易日期 "
    "发生日期 日期 체결일자 거래일자 일자 orderdate 委托日期",
}
FILL_HEADINGS = SHARED_HEADINGS | {
    "time": f"{_joined(_DONE, _TIME)} orderexecutiontime lastfilltime txntm 約定日時 約定時刻 約定時間 成交时间 "
    "成交時間 체결시간 체결시각 ausführungszeit time timestamp datetime dateandtime ts tsevent eventtime zeit uhrzeit "
    "zeitpunkt heure hora ora tijd время 時刻 日時 时间 時間",
    "order_time": f"{_joined('closing update updated lastupdate lastupdated sending', _TIME)} "
    f"{_joined('create created placed placing order submitted submit entered', _TIME)} 委托时间 注文日時",
    "last": f"{_joined('last lastfill lastfilled lastexecuted', _SIZE)}",
    "filled": f"{_joined(_DONE + ' transacted', _SIZE)} filled executed done 約定数量 約定株数 成交数量 成交股数 "
    "成交數量 成交股數 成交量 체결수량 ausgeführt",
    "total": f"{_joined('cum cumulative accumulated accfill totalfilled cumfilled cumexec', _SIZE)} totalfilled "
    "cumfilled volexec 累计成交数量",
    "size": "quantity qty shares size sz noofshares numberofshares units lots contracts volume vol menge stück "
    "anzahl quantité quantite cantidad quantidade quantità aantal количество 数量 數量 株数 手数 수량",
    "amount": "amount",
    "ordered": f"{_joined('order ordered orig original total requested', 'qty quantity shares size')} orderamount "
    "委托数量 委託數量 注文数量 注文株数 주문수량",
    "leaves": f"{_joined('leaves remaining unfilled pending', _SIZE)} leaves remaining",
    "price": f"{_joined(_DONE, _PRICE)} lastpx lastfillprice lastprice tprice 約定単価 約定価格 約定値段 成交价格 "
    "成交价 成交價 成交價格 체결가 체결단가 체결가격 ausführungskurs",
    "plain_price": "price px prc priceshare pricepershare shareprice unitprice preis kurs prix cours precio preço "
    "preco prezzo koers цена 単価 価格 价格 價格 단가 rate",
    "average": f"{_AVERAGE} filledavgprice dealtavgprice average avg 成交均价 成交均價 平均約定単価 均价",
    "mid": "mid midprice midpoint midpx midquote",
    "bid": "bid bidprice bidpx",
    "ask": "ask askprice askpx offer",
    "seconds": "seconds intervalseconds durationseconds secs",
    "fee": f"commission commissions comm ibcommission commfee commissionsfees feescomm fee fees "
    f"{_joined('total trading exec transaction', 'fee fees commission')} feeamount commissionamount brokerage "
    "gebühren gebühr provision frais comisión комиссия 手数料 手数料諸経費等 手续费 手續費 佣金 수수료",
    "levy": "miscfees otherfees exchangefee exchangefees clearingfee clearingfees regfee regfees regulatoryfees "
    "secfee sec taf nscc ecnfee tax taxes stampduty 印花税 过户费 交易稅 税額 税金等",
    "fee_unit": "feecurrency feeccy feeasset feecoin feetoken commissionasset commissioncurrency ibcommissioncurrency",
    "currency": "currency currencyprimary ccy tradecurrency währung devise 通貨 币种",
    "multiplier": "multiplier contractmultiplier mult pointvalue",
    "parent": f"{_joined('parent parentorder parentclord algoorder metaorder block', _ID)} parent parentorder "
    "母单编号 親注文番号",
    "order_id": f"{_joined('order iborder ord brokerorder exchangeorder venueorder', _ID)} order ordertxid oid permid "
    "clordid clientorderid orderreference 合同编号 委托编号 订单号 委託書號 注文番号 주문번호",
    "child": f"{_joined('child childorder slice', _ID)} child",
    "fill_id": f"{_joined('exec ibexec execution fill trade deal match transaction', _ID)} txid tid deal 成交编号 "
    "成交序号 約定番号 체결번호 id",
    "amends": f"{_joined('origtrade originaltrade origexec originalexec reftrade refexec origfill', _ID)} execrefid "
    "originalfillid corrects cancels previousid refid origid originalid 原成交编号",
    "event": "exectranstype exectype executiontype event eventtype reporttype msgtype activitytype",
    "label": "recordtype rowtype levelofdetail datadiscriminator header transactiontype tradetype "
    "filltype filledtype subtype type action activity transcode 业务名称 摘要",
    "status": "status state ordstatus orderstatus orderstate tradestatus fillstatus execstatus 状态 委托状态 "
    "成交状态 状态说明 状態 状況 注文状況 상태 statut estado",
    "codes": "code codes notescodes notes",
    "expiry": "expiry exp expiration expirationdate expirydate maturity maturitymonthyear contractmonth 限月",
    "strike": "strike strikeprice",
    "right": "putcall callput callorput putorcall right optiontype type",
    "asset_class": "assetclass assetcategory sectype securitytype instrumenttype",
}
ORDER_HEADINGS = SHARED_HEADINGS | {
    "id": f"{FILL_HEADINGS['parent']} {FILL_HEADINGS['order_id']} id ref reference",
    "quantity": f"{FILL_HEADINGS['ordered']} ordered {_joined('target', _SIZE)} {FILL_HEADINGS['size']} amount",
    "time": f"{_joined('decision decided signal', _TIME)} decision decided {FILL_HEADINGS['order_time']} "
    "time timestamp datetime zeit uhrzeit heure hora 時刻 日時 时间",
    "start": f"{_joined('arrival arrived start release released sent', _TIME)} arrival start from begin",
    "end": f"{_joined('end finish', _TIME)} end until to finish deadline",
    "decision_price": "decisionprice decisionpx",
    "arrival_price": "arrivalprice arrivalpx",
    "limit_price": "limitprice limit limitpx lmtprice lmt 指値 委托价格",
    "urgency": "urgency",
    "multiplier": FILL_HEADINGS["multiplier"],
}
CASH_UNITS = frozenset(
    re.split(" ", "USD USDT USDC BUSD FDUSD EUR GBP JPY CHF CAD AUD HKD CNY CNH INR KRW SGD BRL SEK NOK DKK")
)
NOT_FILLS = re.compile(r"(?i)fees?$|commission|tax(es)?$|transfer|lots?$|summary|position|unbooked|wash|dividend")
"""The title of a table that may repeat the trades, but does not list them."""
ORDER_LIST = re.compile(r"(?i)^(?!.*(fill|exec|trade)).*(order|委托|注文)")
SHARE_CLASSES = re.compile(r"(?i)stk|stocks?|equit(y|ies)|cs|etf|shares?|spot|")


class Row(IntEnum):
    """What a row reports."""

    UNKNOWN = 0
    FILLED = 1
    PART_FILLED = 2
    WORKING = 3
    ENDED = 4
    ORDER_TOTAL = 5
    NO_TRADE = 6
    CORRECTION = 7
    BUST = 8


_ROWS = {
    Row.BUST: r"(trade|exec|execution|fill)(cancel+(ed|ation)?|bust(ed)?|break)|cancel+(ed)?(trade|exec|execution|fill)"
    r"|bust(ed)?|broken|revers(al|ed)|void(ed)?|storno|(buy|sell)(ca|cancel)|cancel(buy|sell)|約定取消|成交撤销",
    Row.CORRECTION: r"(trade|exec|execution|fill)?correct(ed|ion)?(trade)?|(trade|fill)amend(ed|ment)?|約定訂正",
    Row.PART_FILLED: r"part(ial|ially|ly)?(fill|filled|executed)?|部成|部分成交|一部約定",
    Row.FILLED: r"(order|fully)?(fill|filled|executed)|execution|exec|trade|traded|exchtrade|complete|completed|done"
    r"|已成|全部成交|已成交|成交|約定|約定済|全部約定|체결|ausgeführt",
    Row.WORKING: r"(order)?(new|ack|acked|acknowledged|accepted|submitted|placed|replaced?|amend(ed)?|modif(y|ied))"
    r"|open|working|live|active|sent|routed|queued|held|presubmitted|pending\w*|\w*pending|restated|triggered"
    r"|untriggered|(cancel|replace)(request|reject)(ed)?|已报|未报|待报|未成交|注文中|受付済|未約定",
    Row.ENDED: r"\w*(cancel|reject)\w*|cxld?|canc|rej|(order)?expired?|failed|inactive|doneforday|stopped|suspended"
    r"|已撤|部撤|撤单|已撤单|已撤销|废单|取消|取消済|失効|취소|storniert|gestrichen",
    Row.ORDER_TOTAL: r"order|parent|parentorder",
    Row.NO_TRADE: r"(sub|grand)?total|\w*summary|(closed)?lot|washsale|allocation|orderstatus|c?div|\w*dividends?\w*"
    r"|\w*interest|deposit|withdraw(al)?|\w*transfer\w*|journal|(stock)?split|fees?|funding|settle(ment)?|booktrade"
    r"|assign(ed|ment)|exercised?|expiration|moneymovement|receivedeliver|reinvest\w*|adjustment"
    r"|\w*(红利|股息|利息|转账|转入|转出|转存|转取|配号|红股|入金|出金|配当|現引|現渡|入庫|出庫|合计|合計)\w*",
}
_FIX_STATES = {"1": Row.PART_FILLED, "2": Row.FILLED} | dict.fromkeys("05679abde", Row.WORKING)
_FIX_STATES |= dict.fromkeys("348c", Row.ENDED)
_FIX_CODES = {
    "ordstatus": _FIX_STATES,
    "exectype": _FIX_STATES
    | {"f": Row.FILLED, "g": Row.CORRECTION, "h": Row.BUST}
    | dict.fromkeys("ijkl", Row.NO_TRADE),
    "exectranstype": {"1": Row.BUST, "cancel": Row.BUST, "2": Row.CORRECTION, "3": Row.NO_TRADE, "new": Row.UNKNOWN},
}
# 1 sells. The first pattern that fits counts, as "buy to cover short" also holds "short".
_SIDES = (
    (-1.0, r"(close|cover|exit)short|short(close|cover|>long)|openlong|longopen|平空|开多|^(b|bot|bc|bt[oc]|by|bid)$"),
    (1.0, r"(close|exit)long|long(close|>short)|openshort|shortopen|平多|开空|^(s|sld|sl|ssh?|sse|st[oc]|a|ask)$"),
    (-1.0, r"^(you|market|limit)?(buy|bought)|buy$|^(cover|purchase|kauf|achat|compra|acquisto|koop|köp|покупка)$"),
    (1.0, r"^(you|market|limit)?(sell|sold)|sell$|^(s?short|shrt|(short)?sale|verkauf|vente|ven[td]a|vendita)$"),
    (1.0, r"^(verkoop|sälj|продажа|2|5|6|-1)$|^[^買买]*([売卖賣]|매도)[^買买]*$|^卖券"),
    (-1.0, r"^\+?1$|^[^売卖賣]*([買买]|매수)[^売卖賣]*$"),
)
_TRAILING = r"[\s_]+(utc|gmt|[ecp][sd]?t|[jk]st|local|ms|ns|usdt?|eur|gbp|jpy)([+-][\d:]+)?$"


def plain(text: str) -> str:
    """Text without its case, width or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def heading_key(heading: str) -> str:
    """A heading as the tables above write it: plain, and without a unit or a zone."""
    text = re.sub(r"\(.*\)|\[.*\]", "", unicodedata.normalize("NFKC", heading).casefold()).strip()
    return plain(re.sub(_TRAILING, "", text).replace("#", "no"))


def row_kind(word: str, heading: str = "") -> Row:
    """What a cell says of its row. FIX's one-letter codes count only under FIX's own headings."""
    word = plain(word)
    if word in _FIX_CODES.get(heading, ()):
        return _FIX_CODES[heading][word]
    return next((kind for kind, pattern in _ROWS.items() if re.fullmatch(pattern, word)), Row.UNKNOWN)


def side_sign(word: str, heading: str = "") -> float:
    """1 for a sale, -1 for a purchase, and NaN for any other word."""
    word = re.sub(r"[\s_.]|(?<=\w)-|\(.*\)", "", unicodedata.normalize("NFKC", word).casefold())
    if heading.endswith(("type", "code")) and len(word) < 2 and word not in "bs" and word.isascii():
        word = ""  # a code for the kind of order
    if heading in ("isbuyer", "isbuy"):
        word = {"true": "buy", "1": "buy", "false": "sell", "0": "sell"}.get(word, "")
    return next((sign for sign, pattern in _SIDES if re.search(pattern, word)), float("nan"))
