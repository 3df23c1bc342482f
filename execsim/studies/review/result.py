"""A review's tables, and its report."""

import datetime as dt
from collections.abc import Iterator
from typing import Any

import pandas as pd

from execsim.model.ledger import COST_COLUMNS
from execsim.readers.fills.columns import OWN
from execsim.readers.fills.reader import Fills
from execsim.report.document import Document, Figure, Plot, Section
from execsim.report.formats import number, numbers, percent, quantity, records, with_interval
from execsim.report.result import Result
from execsim.report.wording import ALL_PARTS, count
from execsim.studies.review import costs, luck, plots
from execsim.studies.review.across import FEWEST_DAYS
from execsim.studies.review.grouping import MIXED
from execsim.studies.review.tape import BarIndex
from execsim.studies.review.verdict import bps, cash_text, labels, marked_at, mean_of, name_of, price_text, verdict

_TOTALS = ["symbol", "side", "start", "end", "fills", "quantity", "average_price"]
_COLUMNS = [
    *_TOTALS,
    *(f"{name}_bps" for name in costs.BENCHMARKS),
    *("id", "date", "value", "currency", "arrival_cash", "fees", "fee_bps", "participation", "share_of_day"),
    *(f"after_{minutes}m_bps" for minutes in costs.MARKOUTS),
    *(f"{name}_price" for name in (*costs.BENCHMARKS, *(f"after_{minutes}m" for minutes in costs.MARKOUTS))),
    *luck.COLUMNS,
]
_LISTED = ["ordered", "unfilled", "decided", "decision_price", "shortfall_cash", "shortfall_bps"]
_LISTED += [f"shortfall_{part}_bps" for part in costs.SHORTFALL]
_MOST_ROWS, _MOST_PICTURES, _MOST_PROBLEMS, _FEWEST_TO_COMPARE = 20, 24, 8, 5
_AGAINST = {
    "arrival_bps": "Arrival",
    "vwap_bps": "VWAP of its window",
    "others_vwap_bps": "VWAP without its own",
    "twap_bps": "TWAP of its window",
    "close_bps": "Close",
    "after_5m_bps": "5 minutes after",
    "after_30m_bps": "30 minutes after",
}
_PARTS = dict(zip(costs.SHORTFALL, ("Delay", "Trading", "Opportunity", "Fees"), strict=True))
_GROUPS = {"size": "share of the day's volume"}


class Review(Result):
    """`orders` has a row for each parent order, and `summary` one for all of them and for each group.

    `executions` are the fills as they were read, each with the `order` that is its row in `orders`. `problems` says
    why any order has no benchmarks. Costs are in bps, and positive when they hurt.
    """

    _tables = ("orders", "summary")

    def __init__(
        self,
        table: pd.DataFrame,
        summary: pd.DataFrame,
        fills: pd.DataFrame,
        read: Fills,
        tape: BarIndex | None,
        zone: dt.tzinfo | None,
        strategy: str,
        warnings: list[str],
        *,
        has_list: bool,
    ) -> None:
        def local(times: "pd.Series[Any]") -> "pd.Series[Any]":
            return times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times

        table = table.assign(**{name: local(table[name]) for name in ("start", "end", "decided")})
        names = [*_COLUMNS, *_LISTED * (has_list or bool(read.traded)), "outlier", "problem"]
        own = {
            name if name.removeprefix(OWN) in names else name.removeprefix(OWN): table[name]
            for name in table.columns
            if name.startswith(OWN) and (table[name] != MIXED).any()
        }
        self.orders = table[names].assign(date=table["date"].dt.date, **own)
        self.summary, self.warnings = summary, list(dict.fromkeys(warnings))
        causes = table["problem"][table["problem"] != ""].value_counts()  # the commonest first
        self.problems = [f"No benchmarks for {count(orders, 'order')}. {cause}" for cause, orders in causes.items()]
        self.executions = fills[["order", "time", "symbol", "quantity", "price", "fee"]].assign(
            time=local(fills["time"])
        )
        self._table, self._fills, self._tape = table, fills, tape
        self._reading, self._strategy, self._has_list = read.notes, strategy, has_list

    def _document(self) -> Document:
        every, fills, tape = self._table, self._fills, self._tape
        orders = every[every["fills"] > 0]
        priced, planned = orders[orders["arrival_bps"].notna()], orders[orders["percentile"].notna()]
        first, last = orders["start"].min(), orders["end"].max()
        when = f"{first:%Y-%m-%d}" + f" to {last:%Y-%m-%d}" * (first.date() != last.date())
        subtitle = f"{count(int(orders['fills'].sum()), 'fill')} worth {cash_text(orders['value'].sum())}, {when}."
        subtitle += f" Times are {first.tzinfo}." * bool(first.tzinfo) + " A cost is positive when it hurts."
        notable = priced.assign(size=priced["arrival_cash"].abs()).sort_values(["outlier", "size"], ascending=False)
        sections = [_orders(orders, has_bars=len(priced) > 0)]
        picture: list[Plot] = []
        if len(priced):
            sections[:0] = [_benchmarks(priced), *_shortfall(every, has_list=self._has_list)]
            sections += [*_luck(planned, self._strategy), *_parts(planned), *_groups(self.summary)]
            if len(odd := notable[notable["outlier"]]) and len(priced) > 1:
                text = f"{count(len(odd), 'order')} far from the others or from the plan, largest in cash first."
                sections.append(Section("Outliers", text, _costs_table(odd.head(_MOST_ROWS // 2))))
            means = {label: mean_of(priced, name) for name, label in _AGAINST.items() if priced[name].notna().any()}
            picture = [plots.against_benchmarks(means)]
        if tape and len(priced) == 1:
            picture.insert(0, plots.fills_on_prices(priced.iloc[0], fills, tape))
        elif tape and len(priced):
            picture += [plots.percentiles(planned["percentile"])] * (len(planned) >= _FEWEST_TO_COMPARE)
            shown, text = priced, "A dot's area grows with its shares."
            if len(priced) > _MOST_PICTURES:
                shown = notable.head(_MOST_PICTURES)
                text = f"The outliers and then the largest in cash: {len(shown)} of {len(priced):,}. {text}"
            each = [plots.fills_on_prices(row, fills, tape) for _, row in shown.iterrows()]
            sections.append(Section("Fills on the day's prices", text, plots=each, in_terminal=False))
        read = [(note.topic, note.text, note.flag) for note in self._reading if note.kind == "decided"]
        table = pd.DataFrame(read, columns=["what", "as read", "flag"]).drop_duplicates().head(_MOST_ROWS)
        sections.append(Section("How the fills were read", table=table, diagnostic=True, in_terminal=tape is None))
        answer = [*verdict(every, priced, planned, self._strategy, has_bars=tape is not None)]
        answer += self.problems[:_MOST_PROBLEMS]
        answer += ["orders.csv has the other problems."] * (len(self.problems) > _MOST_PROBLEMS)
        title = name_of(orders.iloc[0]) if len(orders) == 1 else count(len(orders), "order")
        figures = _figures(every, priced, planned)
        return Document(f"Review: {title}", subtitle, answer, sections, self.warnings, figures, picture)

    def _content(self) -> dict[str, Any]:
        filled = self.orders["fills"] > 0
        return {
            "orders": records(self.orders[filled]),
            "never_filled": records(self.orders[~filled]),
            "summary": records(self.summary),
            "strategy": self._strategy,
            "problems": self.problems,
            "warnings": self.warnings,
        }


def _largest(orders: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    text = f"The {_MOST_ROWS} largest of {len(orders):,}; --out or --json has all. " * (len(orders) > _MOST_ROWS)
    return orders.nlargest(_MOST_ROWS, "value").sort_index(), text


def _orders(orders: pd.DataFrame, *, has_bars: bool) -> Section:
    shown, text = _largest(orders)
    if has_bars:
        return Section("Orders", f"{text}Costs are in bps.", _costs_table(shown))
    table = _totals(shown).assign(fills=numbers(shown["fills"], 0), value=shown["value"].map(cash_text).tolist())
    return Section("Orders", text, table.assign(fees=numbers(shown["fees"], 2)) if shown["fees"].any() else table)


def _totals(orders: pd.DataFrame) -> pd.DataFrame:
    times = [
        f"{start:%H:%M}-{end:%H:%M}" + f" +{days}d" * bool(days)
        for start, end in zip(orders["start"], orders["end"], strict=True)
        for days in [(end.date() - start.date()).days]
    ]
    columns = {"order": labels(orders), "time": times, "quantity": list(map(quantity, orders["quantity"]))}
    return pd.DataFrame(columns | {"average": list(map(price_text, orders["average_price"]))})


def _costs_table(orders: pd.DataFrame) -> pd.DataFrame:
    names = {"arrival": "arrival_bps", "VWAP": "vwap_bps", "close": "close_bps"}
    table = _totals(orders).assign(**{label: numbers(orders[name], 1) for label, name in names.items()})
    return table.assign(**{"of\nvolume": list(map(percent, orders["participation"]))})


def _benchmarks(orders: pd.DataFrame) -> Section:
    rows = []
    for name, label in _AGAINST.items():
        price = orders[name.replace("_bps", "_price")]
        cash = (orders["sign"] * (price - orders["average_price"]) * orders["quantity"] * orders["multiplier"]).sum()
        if price.notna().any():
            detail = price_text(price.iloc[0]) if len(orders) == 1 else number(price.count(), 0)
            rows.append((label, bps(mean_of(orders, name)), cash_text(cash), detail))
    if orders["fees"].notna().any():
        detail = "" if len(orders) == 1 else number(orders["fees"].count(), 0)
        rows.append(("Fees, on top", bps(mean_of(orders, "fee_bps")), cash_text(orders["fees"].sum()), detail))
    text = "A cost against the price after the last fill means that the price came back."
    if len(orders) > 1:
        few = orders["date"].nunique() < FEWEST_DAYS
        text = f"Weighted by value, with 95% intervals{', which leave out how days differ' * few}. {text}"
    table = pd.DataFrame(rows, columns=["against", "bps", "cash", "price" if len(orders) == 1 else "orders"])
    return Section("Cost", text, table)


def _shortfall(every: pd.DataFrame, *, has_list: bool) -> Iterator[Section]:
    orders = every[every["shortfall_bps"].notna()]
    if len(orders) and (has_list or orders["unfilled"].any()):
        names = {f"shortfall_{part}_bps": label for part, label in _PARTS.items()} | {"shortfall_bps": "Total"}
        rows = [
            (label, bps(mean), cash_text(mean.value * orders["paper_value"].sum() / 1e4))
            for name, label in names.items()
            for mean in [mean_of(orders, name, "paper_value")]
        ]
        unfilled = orders["paper_value"] * orders["unfilled"] / (orders["unfilled"] + orders["quantity"])
        done = 1 - unfilled.sum() / orders["paper_value"].sum()
        text = f"In bps of the whole order at its decision price. {percent(done)} was filled."
        text += f" The rest is marked at {marked_at(orders)}." * bool(done < 1)
        if idle := int((orders["fills"] == 0).sum()):
            text += f" {count(idle, 'order')} had no fills."
        if unpriced := len(every) - len(orders):
            text += f" This leaves out {count(unpriced, 'order')} without a time or a price."
        yield Section("From the decision", text, pd.DataFrame(rows, columns=["part", "bps", "cash"]))


def _luck(orders: pd.DataFrame, strategy: str) -> Iterator[Section]:
    if len(orders):
        shown, text = _largest(orders)
        ranges = zip(numbers(shown["forecast_p05_bps"], 0), numbers(shown["forecast_p95_bps"], 0), strict=True)
        columns = {"order": labels(shown), "cost": numbers(shown["judged_bps"], 1)}
        columns |= {"planned": numbers(shown["expected_bps"], 1), "90% range": [f"{a} to {b}" for a, b in ranges]}
        columns |= {"percentile": numbers(shown["percentile"], 0)}
        columns |= {"VWAP\nreplay": numbers(shown["replay_vwap_bps"], 1)}
        if strategy != "vwap":
            columns |= {f"{strategy}\nreplay": numbers(shown["replay_policy_bps"], 1)}
        text += "In bps against arrival."
        if orders["ticket"].notna().any():
            text += " An order that trade worked is judged whole, with fees, against its own ticket."
        if orders["ticket"].isna().any():
            text += (
                f" The plan is {strategy}'s as of that open, for the filled shares and the same window, before fees."
            )
        if not orders["is_paper"].all():
            text += " The replays are on the day's bars, which also hold any impact of the order itself."
        if orders["is_paper"].any():
            text += " The cost of paper fills includes modelled impact, as the range and the replays do."
        yield Section("Skill or luck", text, pd.DataFrame(columns))


def _parts(orders: pd.DataFrame) -> Iterator[Section]:
    if len(orders := orders.dropna(subset=list(COST_COLUMNS))):
        means = {label: bps(mean_of(orders, f"cost_{part}", "paper_value")) for part, label in ALL_PARTS.items()}
        text = "In bps of the whole order at its arrival price. Impact is modelled, and timing is what that leaves."
        yield Section("Cost by part", text, pd.DataFrame(means.items(), columns=["part", "bps"]))


def _groups(summary: pd.DataFrame) -> Iterator[Section]:
    for by, rows in summary[summary["arrival_bps"].notna()].groupby("by", sort=False):
        if len(rows) > 1 and rows["orders"].max() > 1:
            shown = rows.nlargest(_MOST_ROWS // 2, "value").sort_index()
            table = pd.DataFrame({by: [str(name) or "(blank)" for name in shown["group"]]})
            table = table.assign(orders=numbers(shown["orders"], 0), value=list(map(cash_text, shown["value"])))
            for label, name in (("arrival", "arrival_bps"), ("VWAP", "vwap_bps"), ("close", "close_bps")):
                bounds = zip(shown[name], shown[f"{name}_high"], strict=True)
                table[label] = [with_interval(value, high - value, 1) for value, high in bounds]
            text = f"The {len(shown)} largest of {len(rows):,}." * (len(shown) < len(rows))
            yield Section(f"By {_GROUPS.get(str(by), str(by))}", text, table)


def _figures(orders: pd.DataFrame, priced: pd.DataFrame, planned: pd.DataFrame) -> list[Figure]:
    if priced.empty:
        return []
    cash = f"{cash_text(priced['arrival_cash'].sum())} in cash"
    figures = [Figure("Against arrival", f"{bps(mean_of(priced, 'arrival_bps'))} bps", cash)]
    if (whole := orders[orders["shortfall_bps"].notna()])["unfilled"].any():
        shortfall = bps(mean_of(whole, "shortfall_bps", "paper_value"))
        figures.append(
            Figure("With opportunity cost", f"{shortfall} bps", f"{cash_text(whole['shortfall_cash'].sum())} in cash")
        )
    if priced["vwap_bps"].notna().any():
        share = f"at {percent(mean_of(priced, 'participation').value)} of the volume"
        figures.append(Figure("Against VWAP", f"{bps(mean_of(priced, 'vwap_bps'))} bps", share))
    if len(planned):
        detail = f"for {count(len(planned), 'order')}" if len(priced) > 1 else "before it began"
        figures.append(Figure("The plan expected", f"{number(mean_of(planned, 'expected_bps').value, 1)} bps", detail))
    return figures
