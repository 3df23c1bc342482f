import codecs

import pytest

import execsim
from execsim.scenario.file import shipped_scenarios

SELL = shipped_scenarios()["sell-order"].read_text().replace("XYZ", "トヨタ")


def load(tmp_path, content):
    path = tmp_path / "mine.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return execsim.load_scenario(path)


@pytest.mark.parametrize("name", shipped_scenarios())
def test_shipped_scenarios_load_by_name_and_survive_saving(name, tmp_path):
    scenario = execsim.load_scenario(name)
    scenario.save(tmp_path / "copy.toml")
    assert execsim.load_scenario(tmp_path / "copy.toml") == scenario


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"], ids=repr)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends_read_the_same(encoding, newline, tmp_path):
    assert load(tmp_path, SELL.replace("\n", newline).encode(encoding)) == load(tmp_path, SELL)


def test_a_code_page_is_harmless_in_a_comment_but_never_guessed_in_a_value(tmp_path):
    plain = SELL.replace("トヨタ", "XYZ")
    assert load(tmp_path, ("# Ordre révisé\n" + plain).encode("cp1252")) == load(tmp_path, plain)
    with pytest.raises(execsim.InputError, match=r"line 7.*Save it as UTF-8"):
        load(tmp_path, SELL.encode("shift_jis"))
    with pytest.raises(execsim.InputError, match="Save it as UTF-8"):
        load(tmp_path, codecs.BOM_UTF16_LE + b"abc")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("quantity", "quantiy", r"order\.quantiy: unknown key\. Did you mean 'quantity'"),
        ("price = ", "price\N{NO-BREAK SPACE}= ", "Retype the no-break space"),
        ("[market]", "[markets]", "Did you mean 'market'"),
        ("price = 50.0", "price = nan", r"market\.price: should be a finite number"),
        ("price = 50.0", 'price = "50"', r"market\.price: should be a number"),
        ("1_000_000", "1,000,000", r"line 9[\s\S]*quantity = 1,000,000"),
        ("fee_bps = 0.2", "seed = 4", r"market\.seed: belongs under \[simulation\]"),
        ("fee_bps = 0.2", 'strategies = ["n1"]', "belongs at the top"),
        ("fee_bps = 0.2", "[simulation]\ntest_paths = 1e12", r"simulation\.test_paths.*100000000"),
        ('"ns:16"', '"N1"', "lists 'n1' twice"),
        ('["uniform", "n1", "ns:16", "ps:6"]', '"n1"', "should be a list"),
        ("strategies", "version = 4\nstrategies", "Upgrade execsim"),
        (SELL[SELL.index("[market]") :], "", r"either \[problem\], or \[order\] and \[market\]"),
        ("[order]", "#" * 5_000_000, "over 4 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_named(old, new, message, tmp_path):
    with pytest.raises(execsim.InputError, match=message):
        load(tmp_path, SELL.replace(old, new))


def test_a_missing_scenario_gets_a_suggestion():
    with pytest.raises(execsim.InputError, match="Did you mean 'base-case'"):
        execsim.load_scenario("basecase")


def test_updating_keys():
    scenario = execsim.load_scenario("buy-order").updated({"risk_aversion": 2, "market.price": 60, "seed": 9})
    assert (scenario.units.problem.risk_aversion, scenario.units.price, scenario.simulation.seed) == (2, 60, 9)
    assert scenario.name == "buy-order"
