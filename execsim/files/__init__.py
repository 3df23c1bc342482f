"""Users' files: reading them, and the one way to write, which replaces only what execsim wrote of the same kind."""

from execsim.files.inputs import PathLike, note_input, protecting
from execsim.files.reading import check_toml_limits, head, marked_encoding, read_json, read_text
from execsim.files.reports import check_report, without_own_output, write_report
from execsim.files.writing import CALIBRATED, POLICY, SCENARIO, Kind, check_file, make_folder, write_file

__all__ = [
    "CALIBRATED",
    "POLICY",
    "SCENARIO",
    "Kind",
    "PathLike",
    "check_file",
    "check_report",
    "check_toml_limits",
    "head",
    "make_folder",
    "marked_encoding",
    "note_input",
    "protecting",
    "read_json",
    "read_text",
    "without_own_output",
    "write_file",
    "write_report",
]
