"""What a reader decided, assumed, dropped or found suspect, kept so that it can be shown."""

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
