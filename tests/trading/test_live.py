import io

from rich.console import Console

import execsim
from execsim.trading.loop import live
from tests.trading.venue import DeskBroker, scenario, seconds_in


def test_the_view_shows_progress_cost_the_next_child_and_why_it_is_paused(tmp_path, monkeypatch):
    screen, frames = io.StringIO(), {}
    view = live.LiveView(Console(file=screen, force_terminal=True, color_system=None, width=80))
    monkeypatch.setattr(live, "_BETWEEN_FRAMES", 0)

    def watch(order, plan, now):
        if (clock := f"{now:%M:%S}") in ("00:30", "01:30"):
            start = screen.tell()
            view.draw(order, plan, now)
            frames[clock] = screen.getvalue()[start:]

    broker = DeskBroker(mid=lambda venue: 49.5 if 60 <= seconds_in(venue) < 100 else 50.0)
    made = scenario({"model": "desk"}, symbol="[red]X", limit_price=49.9)
    token = live.watcher.set(watch)
    try:
        result = execsim.trade(made, "uniform", broker=broker, journal=tmp_path / "j.db", seed=1)
    finally:
        live.watcher.reset(token)
        view.close()
    coming = list(broker.venue.orders.values())[2]
    assert f"Next  {coming.quantity} at {coming.time:%H:%M:%S}" in frames["00:30"]
    for words in ("Sell 6,000 [red]X", "17%  1,000", "behind", f"target {result.summary['target_bps']:.1f}"):
        assert words in frames["01:30"]
    assert "Paused  the bid is below the limit price of 49.9" in frames["01:30"]
