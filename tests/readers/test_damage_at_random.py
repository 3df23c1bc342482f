import pytest

from execsim import read_bars
from tests.readers.damage import samples, try_damaged

SAMPLES = samples()


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    (tmp_path / name).write_bytes(SAMPLES[name])
    assert len(read_bars(tmp_path / name, exchange="XNYS")) in (13, 26)
    for seed in range(8):
        try_damaged(tmp_path, name, SAMPLES[name], seed)
