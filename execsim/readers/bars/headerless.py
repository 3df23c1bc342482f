"""Columns told apart by their values, when no header names them."""

import itertools
from dataclasses import replace

import numpy as np

from execsim.model.hours import DAY
from execsim.readers.bars.rows import PRICES
from execsim.readers.tables.numbers import Floats, parse_numbers
from execsim.readers.tables.table import Table
from execsim.readers.tables.zones import Times

_SAMPLE = 50_000


def place_values(table: Table, free: list[int], times: Times, decimal: str | None) -> dict[str, int]:
    """Find the prices among the `free` columns, and the volume nearest them.

    The prices are four columns side by side, of which one is always the highest and one the lowest.
    """
    times = times[:_SAMPLE]
    in_order = np.argsort(times, kind="stable")
    numbers, _ = parse_numbers(replace(table, cells=table.cells[:_SAMPLE]), free, decimal)
    numeric = [column for column in free if np.isfinite(numbers[column]).mean() > 0.5]
    for at in range(len(numeric) - 3):
        four = numeric[at : at + 4]
        block = np.column_stack([numbers[column] for column in four])[in_order]
        block = block[(block > 0).all(axis=1)]
        if not len(block) or np.median(block.max(axis=1) / block.min(axis=1)) > 3:
            continue
        highest = (block == block.max(axis=1, keepdims=True)).mean(axis=0)
        lowest = (block == block.min(axis=1, keepdims=True)).mean(axis=0)
        pairs = itertools.permutations((1, 2, 0, 3), 2)  # the usual places first, to win a tie
        high, low = max(pairs, key=lambda pair: highest[pair[0]] + lowest[pair[1]])
        if min(highest[high], lowest[low]) < 0.9:
            continue
        first, second = sorted({0, 1, 2, 3} - {high, low})
        if _closes_first(block[:, first], block[:, second]):
            first, second = second, first
        fields = dict(zip(PRICES, (four[first], four[high], four[low], four[second]), strict=True))
        highs, lows = numbers[fields["high"]], numbers[fields["low"]]
        after = numeric[at + 4 :]
        after = [a for a in after if not any(_sums_up(numbers[a][in_order], numbers[b][in_order]) for b in after[:4])]
        if len(after) > 1 and _follows_the_clock(numbers[after[1]], times):  # the bar's end closes its values
            return fields | {"volume": after[0]}
        for column in after + numeric[:at][::-1]:
            is_price = ((numbers[column] >= lows) & (numbers[column] <= highs)).mean() > 0.8 and (
                numbers[column] % 1
            ).any()
            if not is_price and (column > four[0] or len(np.unique(np.diff(numbers[column]))) > 2):
                return fields | {"volume": column}
        return fields
    return _place_ticks({column: numbers[column][in_order] for column in numeric})


def _place_ticks(numbers: dict[int, Floats]) -> dict[str, int]:
    """One column that moves by little, both up and down, is the price, and the next is the size."""
    steps = {column: np.diff(np.log(values[values > 0])) for column, values in numbers.items()}
    prices = [c for c, step in steps.items() if (step > 0).any() and (step < 0).any() and np.abs(step).mean() < 0.02]
    if len(prices) != 1:
        return {}
    return dict(zip(("close", "volume"), (column for column in numbers if column >= prices[0]), strict=False))


def _sums_up(total: Floats, part: Floats) -> bool:
    """Say whether a column is the day's running total of another. Odd lots may count only in the total."""
    steps = np.diff(total)
    fits = (part[1:] > 0) & (steps >= part[1:]) & (steps <= 1.5 * part[1:])
    return len(steps) > 3 and bool(fits.sum() > 0.7 * (part[1:] > 0).sum()) and not np.array_equal(total, part)


def _follows_the_clock(numbers: Floats, times: Times) -> bool:
    """Say whether a column is an epoch, in any unit, that keeps within a day of the rows' times."""
    seconds = (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return any((np.abs(numbers / unit - seconds) <= DAY).mean() > 0.9 for unit in (1, 1e3, 1e6, 1e9))


def _closes_first(first: Floats, second: Floats) -> bool:
    """An open lies close to the bar before's close, and much less so the other way round."""
    if len(first) < 8:
        return False
    as_written, swapped = np.abs(first[1:] - second[:-1]), np.abs(second[1:] - first[:-1])
    return bool((swapped < as_written).sum() > 3 * (swapped > as_written).sum() + 3)


def ticker_column(table: Table, free: list[int]) -> int | None:
    """Find a column of a few short upper-case labels."""
    for column in free:
        cells = table.cells[column][:_SAMPLE].dropna().astype("string")
        is_label: object = len(cells) and not cells.str.fullmatch("(?i)true|false|buy|sell").all()
        is_label = is_label and cells.str.fullmatch(r"[\w^][\w.:/=^-]{0,24}").all()
        if is_label and cells.str.contains("[A-Z]").mean() > 0.5 and cells.nunique() * 2 <= len(cells):
            return column
    return None
