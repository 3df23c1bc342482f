import json

import pytest

import execsim
from execsim.files import reading
from execsim.files.reading import read_json

DEEP = 50_000


@pytest.mark.parametrize(
    "text",
    [
        "a." * DEEP + "a=1",
        "[" + "a . " * DEEP + "a]",
        "[[" + '"a".' * DEEP + "a]]",
        "x = {" + "'#'." * DEEP + "a=1}",
        'y = """\n"\'#"""\n' + "1." * DEEP + "a=1",
        "x = " + "[" * DEEP,
        "x = " + "{a=" * DEEP,
        "x = " + '["]",' * DEEP,
        "x = " + "[" * 20 + "]" * 20,
        "".join(f"k{number}=1\n" for number in range(DEEP)),
        "".join(f"[k{number}]\n" for number in range(DEEP)),
        "x = [" + "1," * 300_000 + "]",
        "x = [" + "'a'," * DEEP + "]",
        "a" * DEEP + "=1",
    ],
    ids=range(14),
)
def test_a_scenario_past_a_limit_is_refused_by_name(cli, tmp_path, text):
    (path := tmp_path / "x.toml").write_text(text)
    finished = cli("run", path)
    assert finished.status == 2
    assert f"{path} " in finished.err
    assert "the limit" in finished.err


def test_dots_and_brackets_in_comments_texts_and_numbers_do_not_count(tmp_path):
    noise = "a.[{" * 100 + "b." * 100
    scenario = execsim.load_scenario("sell-order").updated({"impact_source": noise, "volume_profile": [1.5] * 100})
    scenario.save(path := tmp_path / "x.toml")
    path.write_text(f"# {noise}\n{path.read_text()}")
    assert execsim.load_scenario(path) == scenario


@pytest.mark.parametrize(
    "text",
    [
        "[" * 100,
        '{"a":' * 100,
        '["]",' * 100,
        "[" + "[]," * 100_001,
        "[" + "0," * 300_001,
        "[" + '"",' * 200_000,
        "{" + '"":0,' * 50_001,
    ],
    ids=range(7),
)
def test_json_past_a_limit_is_refused_by_name(tmp_path, monkeypatch, text):
    monkeypatch.setitem(reading.JSON_LIMITS, "values", (",", 300_000))
    (path := tmp_path / "x.json").write_text(text)
    with pytest.raises(execsim.InputError, match=r"x\.json .* the limit"):
        read_json(path, what="policy file", max_megabytes=1)


def test_brackets_in_json_texts_do_not_count(tmp_path):
    (path := tmp_path / "x.json").write_text(json.dumps(content := {"name": '\\"' + "[" * 100}))
    assert read_json(path, what="policy file", max_megabytes=1) == content
