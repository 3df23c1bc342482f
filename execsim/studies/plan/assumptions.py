"""Which of a plan's figures are the user's, which are estimated, and which are published defaults."""

from execsim.model.costs import YOUR_IMPACT
from execsim.model.order import OrderSettings
from execsim.planning.coming import ComingDay
from execsim.report.formats import number
from execsim.scenario.schema import Scenario

YOURS, ESTIMATED, RULE, DEFAULT = "yours", "estimated", "rule of thumb", "default"
_NO_SPREAD = DEFAULT, "no spread"


def assumptions(
    scenario: Scenario, settings: OrderSettings | None = None, coming: ComingDay | None = None
) -> dict[str, list[str]]:
    """Sort the figures by where they came from. Without `settings` and the `coming` day, all are a scenario's."""
    order, market, units = scenario.order, scenario.market, scenario.units
    assert order
    assert market

    def given(*keys: str) -> bool:
        if settings:
            return any(map(settings.gives, keys))
        return not (order.model_fields_set | market.model_fields_set).isdisjoint(keys)

    measured = ESTIMATED if coming else YOURS
    cap, scale = (settings or order).max_participation, (settings or market).impact_scale  # before rows share them
    aversion = order.risk_aversion
    urgency = f"{order.urgency or 'medium'} urgency" if aversion is None else f"risk aversion {aversion:g}"
    target = f"target {number(units.target, 1)} bps"
    volume = number(market.daily_volume, 0 if market.daily_volume > 100 else 3)
    spread = YOURS, f"half-spread {market.half_spread_bps:.3g} bps"
    if not given("half_spread_bps"):
        spread = (
            (ESTIMATED, f"{spread[1]} ({coming.spread_source})") if coming and market.half_spread_bps else _NO_SPREAD
        )
    shaped = bool(market.volume_profile or market.variance_profile)
    stated = "" if not market.temporary_impact or units.impact_source == YOUR_IMPACT else f" ({units.impact_source})"
    sources = [
        (YOURS if given("side") else DEFAULT, "the side"),
        (YOURS if given("quantity", "pct_adv") else DEFAULT, "the size"),
        (YOURS if given("urgency", "risk_aversion") else DEFAULT, urgency),
        (YOURS, target) if given("target_bps") else (DEFAULT, f"{target} (what an even pace costs)"),
        (YOURS, order.limit_price and f"limit {order.limit_price:,.10g}"),
        (YOURS, cap and f"at most {100 * cap:g}% of volume"),
        (measured, f"volatility {market.daily_volatility:.2%} a day"),
        (YOURS if given("daily_volume") else measured, f"volume {volume}"),
        (measured, "their shape through the day") if shaped else (DEFAULT, "an even day"),
        spread,
        (YOURS, f"fees {market.fee_bps:g} bps") if market.fee_bps else (DEFAULT, "no fees"),
        (YOURS, scale != 1 and f"{scale:g} times the default impact"),
        (YOURS if market.temporary_impact else RULE, f"temporary impact{stated}"),
        (YOURS if given("permanent_impact") else RULE, units.permanent_impact and "permanent impact"),
    ]
    grouped: dict[str, list[str]] = {YOURS: [], ESTIMATED: [], RULE: [], DEFAULT: []}
    for source, text in sources:
        grouped[source] += [str(text)] if text else []
    return {source: texts for source, texts in grouped.items() if texts}
