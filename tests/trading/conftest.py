import random
from types import SimpleNamespace

import pytest


@pytest.fixture(autouse=True)
def seeded_order_ids(request, monkeypatch):
    """An order's random id seeds its pacing, so each test draws ids of its own that are the same in every run."""
    ids = random.Random(request.node.name)
    monkeypatch.setattr(
        "execsim.trading.order.working_order.secrets", SimpleNamespace(token_hex=lambda size: ids.randbytes(size).hex())
    )
