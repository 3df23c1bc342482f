from execsim.cli.bar_options import BarFiles, Reading, reading_flags
from execsim.cli.options import Json, Out, deliver, prepare


@reading_flags
def command(files: BarFiles, reading: Reading, out: Out = None, as_json: Json = False) -> None:
    """Read intraday bars and say how they were read."""
    prepare(out)
    deliver(reading.read(files), out=out, as_json=as_json)
