import io
import threading

import pytest

from execsim import progress as module
from execsim.progress import progress, showing_progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def after(monkeypatch):
    """Move a clock on by hand, and draw once."""
    now = [0.0]
    monkeypatch.setattr(module, "monotonic", lambda: now[0])
    monkeypatch.setattr(module, "_TICK_SECONDS", 1e6)

    def move(display, seconds):
        now[0] += seconds
        display.tick()

    return move


def test_a_log_gets_nothing_for_two_seconds_and_then_a_line_when_something_changed(after):
    with showing_progress(log := io.StringIO()) as display, progress("Replaying", 9) as advance, progress("Fitting"):
        after(display, 1.9)
        assert not log.getvalue()
        after(display, 0.1)
        after(display, 3)
        advance(4)
        after(display, 1)
    assert log.getvalue() == "Replaying: 0 of 9 (2 s)\nReplaying: 4 of 9 (6 s)\n"


def test_a_terminals_line_is_wiped_before_other_output(after):
    with showing_progress(terminal := Terminal()) as display:
        after(display, 2)
        display.make_way()
        after(display, 60)
    assert terminal.getvalue() == "[2 s] Working\r" + " " * 13 + "\r"


def test_work_that_counts_no_steps_still_shows(monkeypatch):
    monkeypatch.setattr(module, "QUIET_SECONDS", 0)
    written = threading.Event()

    class Log(io.StringIO):
        def write(self, text):
            if text.startswith("Compiling"):
                written.set()

    with showing_progress(Log()), progress("Compiling"):
        assert written.wait(30)
