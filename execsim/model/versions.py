"""The version of the scenario and policy formats."""

from execsim.model.settings import Settings

NEWEST = 2
_ADDED_IN_2 = {
    *("slices", "impact_exponent", "impact_profile"),
    *("limit_price", "max_child"),
    *("model", "shares_outstanding", "multiplier"),
}


def version_for(*tables: Settings | None) -> int:
    """The oldest version that holds these tables, so that an older execsim opens what it can work rightly."""
    return 2 if any(table and not _ADDED_IN_2.isdisjoint(table.to_dict()) for table in tables) else 1
