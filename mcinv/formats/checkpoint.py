"""Saves a run's state, so that the same command can carry on after an interruption."""

import io
import logging
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .files import write_file
from .outputs import Output
from .stored import FORMAT_VERSION

State = TypeVar("State")
_log = logging.getLogger("mcinv")


class Checkpoint:
    """A file in ``folder`` whose name holds the fingerprint of the run's inputs."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self.path = folder / f"checkpoint-{fingerprint[:16]}.npz"
        self._output = Output(folder, "checkpoint", stem=fingerprint[:16])

    def load(self, kind: type[State]) -> State:
        """The saved state, or a new one."""
        if not self.path.exists():
            for other in self.path.parent.glob("checkpoint-*.npz"):
                _log.warning("%s is of a run with other inputs, so this run starts afresh.", other)
            return kind()
        try:
            with np.load(self.path, allow_pickle=False) as file:
                values = {
                    key: file[key].item() if not file[key].ndim else file[key] for key in file
                }
            if (version := values.pop("format_version")) != FORMAT_VERSION:
                raise ValueError(f"its format version is {version}")
            state = kind(**values)
        except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile) as error:
            _log.warning("%s cannot be read (%s), so this run starts afresh.", self.path, error)
            return kind()
        _log.warning("Carrying on from %s.", self.path)
        return state

    def save(self, state: Any) -> None:
        np.savez(memory := io.BytesIO(), format_version=FORMAT_VERSION, **asdict(state))
        with self._output.staged() as scratch:
            write_file(scratch / self.path.name, memory.getvalue())

    def discard(self) -> None:
        self._output.remove()
