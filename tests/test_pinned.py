"""A figure changes only on purpose. New columns may appear beside the pinned ones."""

import json

import pytest

from tests.pinned import CASES, RECORD

PINNED = json.loads(RECORD.read_text())


@pytest.mark.parametrize("name", CASES)
def test_the_figures_are_the_pinned_ones(name):
    found = CASES[name]()
    for column, values in PINNED[name].items():
        assert found[column] == pytest.approx(values, rel=1e-6, abs=1e-7, nan_ok=True), column
