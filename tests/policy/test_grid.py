import json

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import execsim
from execsim.policy.grid import Grid, Sheet, _pack
from tests.orders import BASE


@pytest.mark.parametrize("size", [2, 3, 8, 13])
def test_the_look_up_is_bilinear_inside_and_flat_outside(size):
    generator = np.random.default_rng(size)
    offsets, rows = np.sort(generator.normal(0, 1, size + 1)), np.sort(generator.random(size))
    sheet = Sheet(rows, generator.normal(0, 0.1, size), 0.7, generator.random((size, size + 1), np.float32))
    held, cost = generator.random(500), generator.normal(0, 0.5, 500)
    offset = ((cost - 0.1) / held - np.interp(held, rows, sheet.centres)) / 0.7
    points = (np.clip(held, *rows[[0, -1]]), np.clip(offset, *offsets[[0, -1]]))
    expected = held * (1 - RegularGridInterpolator((rows, offsets), sheet.sold.astype(float))(points))
    assert Grid(BASE, offsets, [sheet] * 6).decide(execsim.Interval(2, held, cost)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("parts", [{}, {"slices": "worked", "impact_exponent": 0.6}], ids=["classic", "desk"])
def test_the_extract_shows_real_decisions_for_every_interval(parts):
    policy = execsim.fit("optimal", BASE.replace(**parts))
    frame = policy.to_frame()
    assert list(frame) == ["interval", "held", "cost", "remaining"]
    assert set(frame["interval"]) == set(range(1, 7))
    assert len(frame) < 100
    for index, held, cost, remaining in frame.fillna(0.0).itertuples(index=False):
        assert policy.decide(execsim.Interval(index, held, cost)) == remaining


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data["sheets"].pop(),
        lambda data: data["offsets"].pop(),
        lambda data: data["offsets"].reverse(),
        lambda data: data["sheets"].__setitem__(1, "text"),
        lambda data: data["sheets"][1].pop("width"),
        lambda data: data["sheets"][1]["centres"].pop(),
        lambda data: data["sheets"][1].update(width=0),
        lambda data: data["sheets"][1].update(held=[1.0], centres=[0.0]),
        lambda data: data["sheets"][1].update(sold=7),
        lambda data: data["sheets"][1].update(sold="é"),
        lambda data: data["sheets"][1].update(sold=data["sheets"][1]["sold"][:-8]),
        lambda data: data["sheets"][2].update(sold=_pack(np.full((2, len(data["offsets"])), np.nan))),
    ],
)
def test_a_damaged_file_is_refused(damage, tmp_path):
    path = tmp_path / "policy.json"
    execsim.fit("optimal", BASE.replace(intervals=3)).save(path)
    record = json.loads(path.read_text())
    damage(record["data"])
    path.write_text(json.dumps(record))
    with pytest.raises(execsim.InputError, match="is damaged"):
        execsim.load_policy(path)
