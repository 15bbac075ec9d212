"""The one way into a user's folder.

mcinv replaces or removes a file only if it can tell that it wrote it for the same purpose, and the
run does not read it. It tells by a ledger of digests beside the files or, where there is none, by
the marks in ``purposes``. Writers fill a scratch folder, and only this module moves or removes.
"""

import base64
import contextlib
import glob
import hashlib
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from mcinv.errors import InputError

from .files import PathLike, write_json
from .netcdf import read_attributes
from .purposes import EMBEDDED, JSON, LISTED, PURPOSES
from .stored import FORMAT_VERSION

_SCRATCH = ".partial-mcinv-"
_STARTS = {".nc": b"\x89HDF\r\n\x1a\n", ".json": b'{\n  "format_version"', ".npz": b"PK\x03\x04"}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _head(path: Path, size: int = 65536) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _is_cut_short(path: Path) -> bool:
    """Whether it starts as a result does, but does not open, so that nothing in it can be lost."""
    if not (start := _STARTS.get(path.suffix)) or not start.startswith(
        head := _head(path, len(start))
    ):
        return False
    if path.suffix == ".nc":
        return read_attributes(path) is None
    return head != start or (path.suffix == ".json" and not path.read_bytes().endswith(b"\n}\n"))


class Output:
    """A claim on the names of one purpose in a folder. It refuses at once if any is not free.

    ``reads`` are the run's input files. Without ``report``, pages and figures are not claimed.
    """

    def __init__(
        self,
        folder: PathLike,
        purpose: str,
        reads: Iterable[Path] = (),
        report: bool = True,
        stem: str = "",
    ) -> None:
        self.folder, self._purpose, self._report = Path(folder), PURPOSES[purpose], report
        self._marks = {
            name.format(stem=glob.escape(stem)): mark for name, mark in self._purpose.files.items()
        }
        self._witnesses = [name.format(stem=glob.escape(stem)) for name in self._purpose.witnesses]
        self._ledger = self.folder / f".mcinv-{purpose}{f'-{stem}' * bool(stem)}.json"
        self._reads = {_identity(path) for path in reads if path.exists()}
        self.own()

    def _is_claimed(self, name: str) -> bool:
        return self._report or not name.endswith((".html", ".png"))

    def _matches(self, *patterns: str) -> list[tuple[str, Path]]:
        return [
            (pattern, self.folder / name)
            for pattern in patterns
            for name in sorted(glob.glob(pattern, root_dir=self.folder))
        ]

    def _has_mark(self, pattern: str, path: Path) -> bool:
        if not path.is_file():
            return False
        if (mark := self._marks.get(pattern, JSON)) not in (EMBEDDED, LISTED):
            if path.suffix == ".nc":
                return {"format_version", mark} <= set(read_attributes(path) or ())
            return bool(re.search(mark.encode(), _head(path), re.S))
        page = [p for p in self._marks if p.endswith(".html" if mark == EMBEDDED else ".json")]
        wanted = base64.b64encode(path.read_bytes()) if mark == EMBEDDED else path.stem.encode()
        is_trace = mark == EMBEDDED or _head(path, 580).endswith(b"Rftn")
        return is_trace and any(
            self._has_mark(*pair) and wanted + b'"' in pair[1].read_bytes()
            for pair in self._matches(*page)
        )

    def own(self) -> list[str]:
        """The files that may be replaced or removed. Any other in the way is an error."""
        places = {self.folder / os.path.dirname(p) for p in self._marks if self._is_claimed(p)}
        for place in sorted({parent for inner in places for parent in (inner, *inner.parents)}):
            if os.path.lexists(place) and not place.is_dir():
                raise InputError(f"{place}: is a file, where the output needs a folder")
        nearest = next(p for p in (self.folder, *self.folder.absolute().parents) if p.exists())
        if not os.access(nearest, os.W_OK):
            raise InputError(f"{nearest}: the output folder cannot be written to")
        try:
            ledger = dict(json.loads(self._ledger.read_bytes())["files"])
        except (OSError, ValueError, KeyError, TypeError):
            ledger = None
        is_witnessed = not self._witnesses or (
            ledger is None
            and any(self._has_mark(*pair) for pair in self._matches(*self._witnesses))
        )
        own = []
        for pattern, path in self._matches(*self._marks):
            name, cause = path.relative_to(self.folder).as_posix(), ""
            is_listed = name in (ledger or ())
            if not path.is_file():
                cause = "it is not a file that mcinv wrote"
            elif _identity(path) in self._reads:
                cause = "this run reads it"
            elif not (
                (ledger and is_listed and _digest(path) in ledger[name])
                or (is_witnessed and self._has_mark(pattern, path))
                or ((is_listed or is_witnessed) and _is_cut_short(path))
            ):
                cause = (
                    "it has changed since mcinv wrote it"
                    if is_listed
                    else "mcinv did not write it for this purpose"
                )
            if not cause:
                own.append(name)
            elif self._is_claimed(name):
                raise InputError(
                    f"{path}: the output needs this name, but {cause}; move it away, or choose another output"
                )
        return own

    @contextlib.contextmanager
    def staged(self, adding: bool = False) -> Iterator[Path]:
        """A scratch folder, whose files move in only once all have been written.

        Unless they are ``adding`` to a result, what is left of the one before is removed.
        """
        scratch = None
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            yield (scratch := Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=self.folder)))
            self._move_in(scratch, adding)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise OSError(f"{self.folder}: cannot write the results: {cause}") from None
        finally:
            if scratch:
                shutil.rmtree(scratch, ignore_errors=True)

    def _move_in(self, scratch: Path, adding: bool) -> None:
        new = [p.relative_to(scratch).as_posix() for p in scratch.rglob("*") if p.is_file()]
        for name in new:
            if not (self._is_claimed(name) and any(fnmatchcase(name, p) for p in self._marks)):
                raise RuntimeError(f"{name} is not among the names that were claimed")
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        old = self.own()  # the folder may have changed during a long run
        if self._purpose.has_ledger:
            # The first ledger holds whatever is there, should the run be killed among the moves.
            before = {name: [_digest(self.folder / name)] for name in old}
            after = {name: [_digest(scratch / name)] for name in new}
            both = {name: before.get(name, []) + after.get(name, []) for name in before | after}
            for name, files in ("first", both), ("last", (before if adding else {}) | after):
                write_json(scratch / name, {"format_version": FORMAT_VERSION, "files": files})
            os.replace(scratch / "first", self._ledger)
        # summary.json goes first and comes last, so that a folder that has one has the rest.
        for name in old:
            if (name == "summary.json" and name in new) or not (adding or name in new):
                (self.folder / name).unlink()
        for name in sorted(new, key=lambda name: name == "summary.json"):
            os.replace(scratch / name, self.folder / name)
        if self._purpose.has_ledger:
            os.replace(scratch / "last", self._ledger)

    def holds(self, names: Iterable[str]) -> bool:
        """Whether these files are all still as they were written."""
        return set(names) <= {name for name in self.own() if not _is_cut_short(self.folder / name)}

    def remove(self) -> None:
        for name in self.own():
            (self.folder / name).unlink()

    def sweep(self, before: float) -> None:
        """Remove the scratch folders that a run left when it was killed before the given time."""
        for path in self.folder.glob(f"{_SCRATCH}*"):
            with contextlib.suppress(OSError):
                if path.stat().st_mtime < before:
                    shutil.rmtree(path)
