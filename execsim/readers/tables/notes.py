"""What a reader decided, assumed, dropped or found suspect, kept so that it can be shown."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Kind = Literal["decided", "assumed", "dropped", "warning"]


@dataclass(frozen=True)
class Note:
    """One thing to know about how `source` was read. `flag` overrides it, and `rows` counts what it hit."""

    kind: Kind
    topic: str
    text: str
    flag: str = ""
    rows: int = 0
    source: str = ""

    def __str__(self) -> str:
        return f"{self.text} ({self.flag})" if self.flag else self.text


def warnings_from(notes: Iterable[Note], *, volume_is_settled: bool = False) -> list[str]:
    """What was assumed or dropped. A doubt about lots is settled once the user has said what volume counts."""
    told = (note for note in notes if note.kind != "decided" and not (volume_is_settled and note.topic == "lots"))
    return [f"{note.source}: {'dropped ' * (note.kind == 'dropped')}{note}." for note in told]
