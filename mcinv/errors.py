"""How mcinv tells the user about their input."""

from collections.abc import Sequence
from dataclasses import dataclass, field


class InputError(ValueError):
    """Input that cannot be used. The message names the file and the cause."""


@dataclass
class Remarks:
    """What was understood or assumed (``notes``), and what needs a look (``warnings``)."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def some_of(names: Sequence[object], most: int = 5) -> str:
    """A list for a message, cut short if it is long."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more
