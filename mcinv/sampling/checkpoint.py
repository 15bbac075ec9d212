"""Saves a run's state, so that the same command can carry on after an interruption."""

import logging
import os
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

FORMAT_VERSION = 1

State = TypeVar("State")
_log = logging.getLogger("mcinv")


class Checkpoint:
    """A file in ``folder`` whose name holds the fingerprint of the run's inputs."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self.path = folder / f"checkpoint-{fingerprint[:16]}.npz"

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
        partial = self.path.with_name(f".partial-{os.getpid()}-{self.path.name}")
        np.savez(partial, format_version=FORMAT_VERSION, **asdict(state))
        os.replace(partial, self.path)

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
