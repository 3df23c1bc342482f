"""A policy that looks up both what is left and the cost so far."""

import base64
import zlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from execsim.errors import InputError
from execsim.kernels import kernel
from execsim.model.arrays import Array, Values
from execsim.model.ledger import Interval
from execsim.model.problem import ROUNDING, Problem
from execsim.policy.base import Policy, finite_numbers

if TYPE_CHECKING:
    import pandas as pd

_LEAST_HELD = 1e-12
_NEXT = np.uint32(1)  # unsigned, so that compiled indexing need not allow for a negative index
_SHOWN_HOLDINGS = (0.5, 0.75, 1.0)
_SHOWN_OFFSETS = (-2.0, -0.5, 0.0, 0.5, 2.0)


class Sheet(NamedTuple):
    """One interval of a grid. Node (i, j) has the cost target + held[i] * (centres[i] + width * offsets[j])."""

    held: Array
    centres: Array
    width: float
    sold: NDArray[np.float32]
    """The fraction of what is held to trade, before the caps."""


class Grid(Policy):
    """For each interval, the fraction to trade on a grid of holdings and costs: bilinear inside, flat outside.

    Costs are measured from the target for each unit held, so the grid narrows as the order runs down.
    """

    _kind = "grid"

    def __init__(self, problem: Problem, offsets: Array, sheets: Sequence[Sheet]) -> None:
        super().__init__(problem)
        self._offsets, self._sheets = offsets, list(sheets)

    def _propose(self, interval: Interval) -> Values:
        held = np.array(interval.remaining, np.float64)  # copies have one array type, so one compiled version
        kept: Array = np.subtract(interval.cost, self.problem.target_cost)
        work = np.zeros((2, len(held)), np.uint32), np.empty((2, len(held)))
        _look_up(self._offsets, *self._sheets[interval.index - 1], held, kept, *work)
        return kept

    def _data(self) -> dict[str, Any]:
        return {
            "offsets": self._offsets.tolist(),
            "sheets": [
                {"held": held.tolist(), "centres": centres.tolist(), "width": width, "sold": _pack(sold)}
                for held, centres, width, sold in self._sheets
            ],
        }

    @classmethod
    def from_data(cls, problem: Problem, offsets: Any, sheets: Any) -> Self:
        """Rebuild a grid from a file, checking all that the look-up relies on."""
        columns = _axis(offsets, "offsets")
        if not isinstance(sheets, list) or len(sheets) != problem.intervals:
            raise InputError(f"sheets should be a list with one entry for each of the {problem.intervals} intervals.")
        return cls(problem, columns, [_read_sheet(k, len(columns), **sheet) for k, sheet in enumerate(sheets, 1)])

    def to_frame(self) -> "pd.DataFrame":
        """An extract: around the path that a flat market would give, at costs either side of the fastest trading."""
        import pandas as pd

        rows, usual, paid = [], 1.0, 0.0
        for index, sheet in enumerate(self._sheets, 1):
            for held in (usual,) if index == 1 else np.unique(np.multiply(_SHOWN_HOLDINGS, usual)):
                centred = np.interp(held, sheet.held, sheet.centres) + sheet.width * np.array(_SHOWN_OFFSETS)
                costs = np.zeros(1) if index == 1 else np.unique(self.problem.target_cost + held * centred)
                kept = np.asarray(self.decide(Interval(index, held, costs)))
                if index > 1 and np.ptp(kept) == 0:
                    costs, kept = np.array([np.nan]), kept[:1]
                rows += [(index, held, cost, left) for cost, left in zip(costs, kept, strict=True)]
            left = float(self.decide(Interval(index, usual, paid)))
            paid += self.problem.impact_weights[index - 1] * (usual - left) ** (1 + self.problem.impact_exponent)
            usual = left
        return pd.DataFrame(rows, columns=["interval", "held", "cost", "remaining"])


def _axis(values: Any, what: str) -> Array:
    axis = finite_numbers(values, what).copy()
    if len(axis) < 2 or (np.diff(axis) <= 0).any():
        raise InputError(f"{what} should be two or more numbers that rise.")
    return axis


def _read_sheet(index: int, columns: int, held: Any, centres: Any, width: Any, sold: Any) -> Sheet:
    rows = _axis(held, f"held of interval {index}")
    middles = finite_numbers(centres, f"centres of interval {index}").copy()
    if len(middles) != len(rows) or not (isinstance(width, int | float) and 0 < width < np.inf):
        raise InputError(f"interval {index} needs a centre for each holding, and a width above zero.")
    try:
        fractions = _unpack(sold, len(rows), columns)
    except (ValueError, zlib.error) as error:
        raise InputError(f"sold of interval {index} cannot be unpacked ({error}).") from error
    return Sheet(rows, middles, float(width), fractions)


def rescaled(policy: Policy, problem: Problem) -> Grid | None:
    """A grid for another market power and target on the same profiles, or None if the policy does not reach so far.

    Without caps, impact a times as dear is the same problem as an order a^(1/exponent) times as large.
    """
    if not isinstance(policy, Grid):
        return None
    offsets, sheets = policy._offsets, policy._sheets  # noqa: SLF001 - this module's own class
    scale = (problem.market_power / policy.problem.market_power) ** (1 / problem.impact_exponent)
    reach = sheets[0].held[-1]
    if reach <= 1 or max(scale, 1 / scale) > reach + ROUNDING or problem.caps[problem.caps > 0].min() < 1:
        return None
    grid = Grid(problem, offsets, [Sheet(sheet.held / scale, *sheet[1:]) for sheet in sheets])
    grid.name, grid.paths, grid.seed = policy.name, policy.paths, policy.seed
    return grid


def _pack(values: NDArray[np.float32]) -> str:
    """Like bytes of neighbouring numbers are alike, so they are put side by side for the compressor."""
    planes = values.astype("<f4", order="C").view(np.uint8).reshape(-1, 4).T
    return base64.b64encode(zlib.compress(planes.tobytes())).decode()


def _unpack(text: str, rows: int, columns: int) -> NDArray[np.float32]:
    size, stream = 4 * rows * columns, zlib.decompressobj()
    raw = stream.decompress(base64.b64decode(text, validate=True), size + 1)
    if len(raw) != size or not stream.eof:
        raise ValueError(f"it should hold {rows} by {columns} numbers")
    values = np.frombuffer(raw, np.uint8).reshape(4, -1).T.copy().view("<f4").astype(np.float32)
    if not ((values >= 0) & (values <= 1)).all():
        raise ValueError("it should hold fractions from 0 to 1")
    return values.reshape(rows, columns)


@kernel
def _look_up(
    offsets: Array,
    rows: Array,
    centres: Array,
    width: float,
    sold: NDArray[np.float32],
    held: Array,
    kept: Array,
    cells: NDArray[np.uint32],
    parts: Array,
) -> None:
    """Turn `kept` from each path's cost over the target into what it keeps. `cells` is zeroed, two for each path.

    Bisecting all paths in step needs no branches. The kernel calls nothing, not even `min`, so it compiles quickly.
    """
    for side in range(2):
        axis, points = (offsets, kept) if side else (rows, held)
        span = len(axis) - 1
        while span > 1:
            half = np.uint32(span // 2)
            for path in range(len(held)):
                cell = cells[side, path]
                middle = np.uint32(cell + half)
                cells[side, path] = middle if axis[middle] <= points[path] else cell
            span -= span // 2
        for path in range(len(held)):
            cell = cells[side, path]
            part = (points[path] - axis[cell]) / (axis[cell + _NEXT] - axis[cell])
            part = parts[side, path] = 0.0 if part < 0 else 1.0 if part > 1 else part
            if not side:
                centre = centres[cell] + part * (centres[cell + _NEXT] - centres[cell])
                kept[path] = (kept[path] / (held[path] if held[path] > _LEAST_HELD else _LEAST_HELD) - centre) / width
    for path in range(len(held)):
        row, column, across = cells[0, path], cells[1, path], parts[1, path]
        lower = sold[row, column] + across * (sold[row, column + _NEXT] - sold[row, column])
        upper = sold[row + _NEXT, column] + across * (sold[row + _NEXT, column + _NEXT] - sold[row + _NEXT, column])
        kept[path] = held[path] * (1.0 - lower - parts[0, path] * (upper - lower))
