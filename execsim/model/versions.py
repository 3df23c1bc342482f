"""The version of the scenario and policy formats."""

from execsim.model.settings import Settings

NEWEST = 2
_ADDED_IN_2 = {
    *("slices", "impact_exponent", "impact_profile"),
    *("limit_price", "max_child"),
    *("model", "shares_outstanding", "multiplier"),
    "forecast_error",
}


def version_for(*tables: Settings | None) -> int:
    """The oldest version that holds these tables, so that an older execsim opens what it can work rightly."""
    return 2 if any(_is_new(table.to_dict()) for table in tables if table) else 1


def _is_new(values: object) -> bool:
    if isinstance(values, dict):  # a sweep writes its keys as "market.model"
        return any(key.rpartition(".")[2] in _ADDED_IN_2 or _is_new(inner) for key, inner in values.items())
    return isinstance(values, list) and any(map(_is_new, values))
