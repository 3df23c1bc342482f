"""The same twelve child orders, as brokers export them. Each pays 2 bps and a linear impact of 1e-6, without noise."""

import gzip
import shutil
import sqlite3
import zoneinfo
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import execsim
from execsim.readers.fills.reader import read_fills

FOLDER = Path(__file__).parents[2] / "fixtures" / "fills"
FILES = sorted(path.name for path in FOLDER.iterdir() if path.name != "bars.csv.gz")
ZONE = zoneinfo.ZoneInfo("America/New_York")


@cache
def bars():
    return execsim.read_bars(FOLDER / "bars.csv.gz", exchange="XNYS")


def assert_true_fit(fills, model="desk"):
    result = execsim.calibrate(bars(), fills=fills, model=model, strategies="uniform")
    market = result.scenario.market
    assert (market.temporary_impact, market.half_spread_bps) == pytest.approx((1e-6, 2), rel=0.005)
    assert market.impact_source.startswith("a regression on 12 child orders")
    assert result.scenario.units.problem.impact_exponent == 1
    return result


@pytest.mark.parametrize("name", FILES)
def test_each_export_gives_the_true_fit(name):
    result = assert_true_fit(FOLDER / name)
    if name in ("fills_two_products.csv", "fills_ticker_nan.csv"):
        assert "Fills: left out 12 fills of other symbols." in result.warnings


def test_the_classic_model_gives_it_too():
    assert_true_fit(FOLDER / "fills_pieces.csv", "classic")


@pytest.mark.parametrize(
    ("name", "apart", "dropped"),
    [
        ("fills_pieces.csv", 1, ["order_id"]),
        ("fills_pieces.csv", 20, ["order_id"]),
        ("fills_pieces.csv", 240, []),
        ("fills_pieces_with_seconds.csv", 360, []),
    ],
)
def test_pieces_are_pooled_however_slowly_they_fill(name, apart, dropped):
    fills = pd.read_csv(FOLDER / name, parse_dates=["time"]).drop(columns=dropped)
    fills["time"] += pd.to_timedelta(fills["time"].dt.second * (apart - 1), "s")
    assert_true_fit(fills)


def totals(source):
    frame = read_fills(source, ZONE).frame.query("symbol == 'ZZQA'")
    return len(frame), frame["quantity"].sum(), round(frame["price"] @ frame["quantity"] / 42_000, 3)


@pytest.mark.parametrize("name", ["export_ib_statement.csv", "export_thinkorswim.csv", "export_fix.log"])
def test_statements_and_logs_may_be_packed_or_overlap(name, tmp_path):
    shutil.copy(FOLDER / name, tmp_path)
    (tmp_path / f"again_{name}.gz").write_bytes(gzip.compress((FOLDER / name).read_bytes()))
    assert totals(tmp_path) == (24, 42_000, 77.873)


def test_a_statement_may_be_a_workbook(tmp_path):
    rows = pd.read_csv(FOLDER / "export_thinkorswim.csv", names=range(15), dtype=str, skip_blank_lines=False)
    rows.to_excel(tmp_path / "statement.xlsx", header=False, index=False)
    assert totals(tmp_path / "statement.xlsx") == (24, 42_000, 77.873)


@pytest.mark.parametrize("as_attributes", [True, False])
def test_xml_is_read_by_its_elements(as_attributes, tmp_path):
    rows = pd.read_csv(FOLDER / "fills_cancel_and_rebook.csv", dtype=str).fillna("")

    def element(tag, row):
        fields = {name[0].lower() + name[1:].replace("/", ""): value for name, value in row.items()}
        if as_attributes:
            return f"<{tag} " + " ".join(f'{name}="{value}"' for name, value in fields.items()) + "/>"
        return f"<{tag}>" + "".join(f"<{name}>{value}</{name}>" for name, value in fields.items()) + f"</{tag}>"

    body = "".join(element(tag, row) for tag in ("Order", "Trade", "Lot") for _, row in rows.iterrows())
    (tmp_path / "flex.xml").write_text(
        f'<?xml version="1.0" encoding="UTF-16"?><R><Trades>{body}</Trades></R>', "utf-16"
    )
    assert totals(tmp_path / "flex.xml") == (24, 42_000, 77.873)


@pytest.mark.parametrize("journal", sorted((FOLDER.parent / "formats").glob("journal-*.sqlite")), ids=lambda p: p.name)
def test_a_journal_of_each_version_is_read_and_left_alone(journal, tmp_path):
    copy = Path(shutil.copy(journal, tmp_path))
    frame = read_fills(copy, ZONE).frame
    assert (copy.read_bytes(), list(tmp_path.iterdir())) == (journal.read_bytes(), [copy])
    database = sqlite3.connect(copy)
    filled, value = database.execute("SELECT sum(filled), sum(filled * price) FROM children").fetchone()
    database.close()
    assert (frame["quantity"].sum(), frame["quantity"] @ frame["price"]) == pytest.approx((filled, value))
    assert frame["order_id"].nunique() == 1
