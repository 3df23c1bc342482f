import pytest

from execsim.model.guard import Guard
from execsim.model.units import Units
from tests.orders import BASE, units_with


@pytest.mark.parametrize(
    ("index", "remaining", "wanted", "kept"),
    [
        (2, 0.8, 0.7, 0.7),
        (2, 0.8, 0.9, 0.8),  # backwards
        (2, 0.8, 0.1, 0.55),  # over the cap
        (4, 0.6, 0.6, 0.5),  # could no longer finish
        (5, 0.9, 0.0, 0.65),  # behind: the cap still holds
        (5, 0.1, -1.0, 0.0),
        (6, 0.25 + 1e-16, 0.2, 0.0),
    ],
)
def test_decisions_are_made_feasible(index, remaining, wanted, kept):
    decided = Guard(Units(BASE.replace(max_slice=0.25))).keep(index, remaining, wanted)
    assert decided == pytest.approx(kept, rel=1e-12, abs=0)


def test_rounding_to_a_lot_is_not_trading_backwards():
    guard = Guard(units_with(quantity=1000, lot_size=100))
    assert guard.keep(2, 7.0, 0.74) == 7
    assert not guard.is_backwards(7.0, 0.74)
    assert guard.is_backwards(7.0, 0.76)
