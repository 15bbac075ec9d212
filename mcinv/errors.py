"""How mcinv tells the user about their input."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any

_COUNTS = {
    "seed": (0, 2**63 - 1),
    "jobs": (1, 2**31 - 1),
    "chains": (4, 256),
    "max_steps": (4, 2**31 - 1),
    "events": (1, 2000),
    "resamples": (50, 100_000),
    "repeats": (50, 5000),
}


class InputError(ValueError):
    """Input that cannot be used. The message names the file and the cause.

    Examples
    --------
    >>> try:
    ...     mcinv.read_station("absent.toml")
    ... except mcinv.InputError as error:
    ...     print("absent.toml" in str(error))
    True
    """


class ArrayError(InputError):
    """More than one station's worth of input, where that of one is wanted."""


class WriteError(OSError):
    """Results that could not be written, as on a full disk."""


@dataclass(frozen=True)
class Flag:
    """One finding of a verdict.

    Attributes
    ----------
    code : str
        Names its kind, and stays the same when the wording changes.
    text, advice : str
        What was found, and what to do next.
    quantities : tuple of str, or None
        The reported quantities that it puts in doubt. None stands for all of them.

    Examples
    --------
    >>> flags = mcinv.read_posterior("out/demo").flags
    >>> [flag.code for flag in flags if flag.bears_on("moho_depth")]
    []
    """

    code: str
    text: str
    advice: str
    quantities: tuple[str, ...] | None = None

    def bears_on(self, quantity: str) -> bool:
        """Whether it puts this reported quantity in doubt."""
        return self.quantities is None or quantity in self.quantities

    def __str__(self) -> str:
        return f"{self.text} {self.advice}".strip()


@dataclass
class Remarks:
    """What was understood or assumed (``notes``), and what needs a look (``warnings``).

    ``doubts`` are faults so grave that no result from these data is reliable.
    ``sources`` are the files that were read, which the same run must never write over.
    """

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[Flag] = field(default_factory=list)
    sources: set[Path] = field(default_factory=set)

    def doubt_or_warn(self, flag: Flag, is_grave: bool) -> None:
        if is_grave:
            self.doubts.append(flag)
        else:
            self.warnings.append(str(flag))


def some_of(names: Sequence[object], most: int = 5) -> str:
    """A list for a message, cut short if it is long."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def require_whole(**values: object) -> None:
    """Refuse arguments, by name, that are not whole numbers in their range. None passes."""
    for name, value in values.items():
        least, most = _COUNTS[name]
        if value is not None and not (isinstance(value, Integral) and least <= int(value) <= most):
            raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}")


def numbers_within(name: str, value: Any, shape: tuple[int, ...], low: float, high: float) -> Any:
    """A setting as an array, once it is seen to have this shape and range."""
    import numpy as np  # not at the top, for the sake of `mcinv --help`

    values = np.asarray(value)
    if (
        values.dtype.kind not in "biuf"
        or values.shape != shape
        or not np.all((values >= low) & (values <= high))
    ):
        form = f"{shape[0]} numbers" if shape else "a number"
        raise InputError(f"{name} must be {form} from {low:g} to {high:g}, not {value!r}")
    return values.astype(float)
