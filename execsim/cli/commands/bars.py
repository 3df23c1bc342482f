from execsim.cli.bar_options import BarFiles, Reading, reading_flags
from execsim.cli.options import Json, Out


@reading_flags
def command(files: BarFiles, reading: Reading, out: Out = None, as_json: Json = False) -> object:
    """Read intraday bars, trades or quotes, and say how they were read."""
    return reading.read(files)
