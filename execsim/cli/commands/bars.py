from execsim.cli.flags import BarFiles, BarFlags, Json, Out


def command(files: BarFiles, reading: BarFlags, out: Out = None, as_json: Json = False) -> object:
    """Read intraday bars, trades or quotes, and say how they were read."""
    return reading.read(files)
