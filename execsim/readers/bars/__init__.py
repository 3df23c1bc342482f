"""One reader for intraday bars, in whatever form users keep them."""

from execsim.readers.bars.bars import Bars
from execsim.readers.bars.reader import BarSource, read_bars

__all__ = ["BarSource", "Bars", "read_bars"]
