"""Saves a run's state, so that the same command can carry on after an interruption."""

import io
import logging
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from mcinv.formats.files import write_file

from .outputs import Output
from .stored import FORMAT_VERSION


class Storable(Protocol):
    def to_arrays(self) -> dict[str, Any]:
        """Numbers and arrays by name."""

    @classmethod
    def from_arrays(cls, stored: dict[str, Any]) -> Self:
        """The inverse."""


State = TypeVar("State", bound=Storable)
_log = logging.getLogger("mcinv")
_NAMING = 3  # raised whenever the same run gets another fingerprint
_DAMAGE = OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile


def _read(path: Path, kind: type[State]) -> tuple[State, bool]:
    with np.load(path, allow_pickle=False) as file:
        values = {key: file[key].item() if not file[key].ndim else file[key] for key in file}
    if (version := values.pop("format_version")) != FORMAT_VERSION:
        raise ValueError(f"its format version is {version}")
    is_named = values.pop("naming", 0) == _NAMING
    values.pop("is_named", None)
    return kind.from_arrays(values), is_named


class Checkpoint:
    """A file in ``folder`` whose name holds the fingerprint of the run's inputs.

    Earlier releases gave the same run another fingerprint, so their files are told by their content.
    """

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self.path = folder / f"checkpoint-{fingerprint[:16]}.npz"
        self._output = Output(folder, "checkpoint", stem=fingerprint[:16])
        self._adopted: list[Output] = []

    def load(
        self, kind: type[State], adopt: Callable[[State], State | None] = lambda _: None
    ) -> State:
        """The saved state, or a new one. ``adopt`` makes what it can of an earlier release's."""
        if self.path.exists():
            try:
                state = _read(self.path, kind)[0]
            except _DAMAGE as error:
                _log.warning("%s cannot be read (%s), so this run starts afresh.", self.path, error)
                return kind()
            _log.warning("Carrying on from %s.", self.path)
            return state
        others = sorted(self.path.parent.glob("checkpoint-*.npz"))
        for other in others:
            with suppress(*_DAMAGE):
                state, is_named = _read(other, kind)
                if not is_named and (adopted := adopt(state)):
                    _log.warning("Carrying on from %s, which an earlier release left.", other)
                    stem = other.stem.removeprefix("checkpoint-")
                    self._adopted.append(Output(other.parent, "checkpoint", stem=stem))
                    return adopted
        for other in others:
            _log.warning(
                "%s is of a run with other inputs, or of another release's likelihood, so this run starts afresh.",
                other,
            )
        return kind()

    def save(self, state: Storable) -> None:
        memory = io.BytesIO()
        np.savez(memory, format_version=FORMAT_VERSION, naming=_NAMING, **state.to_arrays())
        with self._output.staged() as scratch:
            write_file(scratch / self.path.name, memory.getvalue())
        while self._adopted:
            self._adopted.pop().remove()

    def discard(self) -> None:
        for output in self._output, *self._adopted:
            output.remove()
