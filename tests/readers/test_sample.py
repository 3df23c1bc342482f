import numpy as np
import pandas as pd
import pytest

from execsim import InputError, sample_bars


def test_the_seed_fixes_the_bars_and_symbols_are_independent():
    bars = sample_bars(days=20, symbols=2)
    pd.testing.assert_frame_equal(bars.frame, sample_bars(days=20, symbols=2).frame)
    assert not bars.frame.equals(sample_bars(days=20, symbols=2, seed=2).frame)
    moves = [np.diff(bars.select(symbol).frame["close"]) for symbol in bars.symbols]
    assert abs(np.corrcoef(moves)[0, 1]) < 0.1


def test_volatility_and_volume_are_as_asked_and_moves_cannot_be_foreseen():
    frame = sample_bars(days=200, symbols=20, bar_size="30m", daily_volatility=0.03, daily_volume=1e6).frame
    moves = np.log(frame["close"] / frame["open"])
    days = frame.assign(move=moves).groupby(["symbol", frame["start"].dt.date])[["move", "volume"]].sum()
    assert days["move"].std() == pytest.approx(0.03, rel=0.05)
    assert days["volume"].mean() == pytest.approx(1e6, rel=0.05)
    assert abs(moves.autocorr()) < 0.02
    assert (frame["high"] >= frame[["open", "close"]].max(axis=1)).all()
    assert (frame["low"] <= frame[["open", "close"]].min(axis=1)).all()


def test_bars_keep_to_half_days_and_lunch_breaks():
    new_york = sample_bars(days=130).frame["start"]
    assert new_york[new_york.dt.strftime("%F") == "2024-07-03"].max() == pd.Timestamp("2024-07-03 16:55Z")
    assert len(sample_bars(days=1, exchange="XTKS", bar_size="30m")) == 10


@pytest.mark.parametrize(
    "keywords",
    [{"days": 0}, {"symbols": 10**6}, {"price": np.nan}, {"daily_volatility": 2}, {"seed": -1}, {"bar_size": "1d"}],
)
def test_bad_input(keywords):
    with pytest.raises(InputError, match="--" + next(iter(keywords)).replace("_", "-")):
        sample_bars(**keywords)
