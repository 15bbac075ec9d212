"""The one way into a user's folder.

mcinv replaces or removes a file only if the ledger beside it holds its digest. Anything else in an
earlier result is moved to a folder ``set-aside``, with a warning. A file that belongs to no earlier
result, or that the run reads, is refused. Writers fill a scratch folder, and only this module moves
or removes.
"""

import contextlib
import glob
import hashlib
import json
import logging
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from itertools import count
from pathlib import Path

from mcinv.errors import InputError, WriteError, some_of
from mcinv.formats.files import PathLike, write_json

from .purposes import FOR_PAPER, PURPOSES, VECTOR
from .stored import FORMAT_VERSION

SET_ASIDE = "set-aside"
_SCRATCH = ".partial-mcinv-"
_log = logging.getLogger("mcinv")

Ledger = dict[str, list[str]]  # for each file, the digests under which it is as mcinv wrote it


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


@contextlib.contextmanager
def _locked(folder: Path, exclusive: bool) -> Iterator[bool]:
    """Whether the lock is held. Every writer shares it, so whoever has it alone knows of none."""
    with contextlib.ExitStack() as stack:
        is_held = False
        if sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):
                stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB if exclusive else fcntl.LOCK_SH)
                is_held = True
        yield is_held


@contextlib.contextmanager
def in_turn(folder: Path) -> Iterator[None]:
    """Waits until no other process is in such a block for this folder."""
    folder.mkdir(parents=True, exist_ok=True)
    for _ in range(600):  # where nothing can be locked, it goes ahead after a minute
        with _locked(folder, exclusive=True) as is_held:
            if is_held or sys.platform == "win32":
                yield
                return
        time.sleep(0.1)
    yield


def _move_all(moves: Iterable[tuple[Path, Path]]) -> None:
    """If one fails, those before it are undone."""
    done = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        raise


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
        self.folder, self._report = Path(folder), report
        known, escaped = PURPOSES[purpose], glob.escape(stem)
        self._patterns = [name.format(stem=escaped) for name in known.names]
        self._signs = {name.format(stem=escaped): sign for name, sign in known.signs.items()}
        self._ledger = self.folder / f".mcinv-{purpose}{f'-{stem}' * bool(stem)}.json"
        self._reads = {_identity(path) for path in reads if path.exists()}
        self.earlier()
        with _locked(self.folder, exclusive=True) as is_alone:
            for path in self.folder.glob(f"{_SCRATCH}*") if is_alone else ():
                shutil.rmtree(path, ignore_errors=True)  # a run that was killed left it

    def add_new(self, name: str, content: bytes) -> None:
        """A file that is the user's from then on. It is made whole or not at all, and replaces only an empty file."""
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        with (
            _locked(self.folder, exclusive=False),
            tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=self.folder) as scratch,
        ):
            Path(scratch, "part").write_bytes(content)
            if not (os.path.lexists(path) and path.lstat().st_size):
                os.replace(Path(scratch, "part"), path)

    def extend(self, name: str, text: str) -> None:
        """Replace a list of the user's, in one step, by a ``text`` that has all its lines and more."""
        with (
            _locked(self.folder, exclusive=False),
            tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=self.folder) as scratch,
        ):
            Path(scratch, "part").write_text(text, "utf-8")
            os.replace(Path(scratch, "part"), (self.folder / name).resolve())

    def _is_claimed(self, name: str) -> bool:
        return self._report or not name.endswith((".html", ".png", *VECTOR, *FOR_PAPER))

    def _present(self, *patterns: str) -> list[str]:
        found = (name for p in patterns for name in sorted(glob.glob(p, root_dir=self.folder)))
        return [Path(name).as_posix() for name in found]

    def _read_ledger(self) -> Ledger | None:
        try:
            files = json.loads(self._ledger.read_bytes())["files"]
            return {name: known if isinstance(known, list) else [] for name, known in files.items()}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None

    def _shows_a_result(self) -> bool:
        for pattern, sign in self._signs.items():
            for name in self._present(pattern):
                with contextlib.suppress(OSError), (self.folder / name).open("rb") as file:
                    if re.search(sign.encode(), file.read(65536), re.S):
                        return True
        return False

    def _require_writable(self, names: list[str]) -> None:
        claimed = [*filter(self._is_claimed, self._patterns), *names]
        for inner in sorted({(self.folder / name).parent.absolute() for name in claimed}):
            nearest = next(place for place in (inner, *inner.parents) if os.path.lexists(place))
            if not nearest.is_dir():
                raise InputError(f"{nearest}: is a file, where the output needs a folder")
            if not os.access(nearest, os.W_OK):
                raise InputError(f"{nearest}: the output folder cannot be written to")

    def earlier(self) -> Ledger:
        """The files of an earlier result, changed or not. Any other in the way is an error."""
        names, ledger = self._present(*self._patterns), self._read_ledger()
        self._require_writable(names)
        if ledger is None:
            ledger = {name: [] for name in names} if self._shows_a_result() else {}
        found = {}
        for name in names:
            if not (path := self.folder / name).is_file():
                cause = "it is not a file that mcinv wrote"
            elif _identity(path) in self._reads:
                cause = "this run reads it"
            elif name not in ledger:
                cause = "mcinv did not write it for this purpose"
            else:
                found[name] = ledger[name]
                continue
            if self._is_claimed(name):
                raise InputError(
                    f"{path}: the output needs this name, but {cause}; move it away, or choose another output"
                )
        return found

    def holds(self, names: Iterable[str]) -> bool:
        """Whether these files are all known to be as they were written."""
        earlier = self.earlier()
        return all(n in earlier and _digest(self.folder / n) in earlier[n] for n in names)

    def has_changed(self, name: str) -> bool:
        """Whether a file is known to differ from what was written."""
        return bool(self.earlier().get(name)) and not self.holds([name])

    @contextlib.contextmanager
    def staged(self, adding: bool = False) -> Iterator[Path]:
        """A scratch folder, whose files move in only once all have been written.

        Unless they are ``adding`` to a result, what is left of the one before is removed.
        """
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with _locked(self.folder, exclusive=False):
                scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=self.folder))
                try:
                    yield scratch
                    self._move_in(scratch, adding)
                finally:
                    shutil.rmtree(scratch, ignore_errors=True)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise WriteError(f"{self.folder}: cannot write the results: {cause}") from None

    def _write_ledger(self, files: Ledger, scratch: Path) -> None:
        write_json(scratch / ".ledger", {"format_version": FORMAT_VERSION, "files": files})
        os.replace(scratch / ".ledger", self._ledger)

    def _move_in(self, scratch: Path, adding: bool) -> None:
        paths = filter(Path.is_file, scratch.rglob("*"))
        new = {path.relative_to(scratch).as_posix(): [_digest(path)] for path in paths}
        for name in new:
            if not (self._is_claimed(name) and any(fnmatchcase(name, p) for p in self._patterns)):
                raise RuntimeError(f"{name} is not among the names that were claimed")
        old = self.earlier()  # the folder may have changed during a long run
        # summary.json goes first and comes last, so that a folder that has one has the rest.
        leaving = sorted((n for n in old if n in new or not adding), key="summary.json".__ne__)
        unproved = [
            name
            for name in leaving
            if _digest(self.folder / name) not in old[name]
            and not (  # nothing is lost where the new file holds all of the old one
                name in new
                and (scratch / name).read_bytes().startswith((self.folder / name).read_bytes())
            )
        ]
        places = (self.folder / SET_ASIDE / str(number) for number in count(1))
        aside = next(place for place in places if not os.path.lexists(place))
        # The ledger knows both results meanwhile, should the run be killed among the moves.
        self._write_ledger({n: old.get(n, []) + new.get(n, []) for n in old | new}, scratch)
        _move_all(
            [(self.folder / n, (aside if n in unproved else scratch / ".old") / n) for n in leaving]
            + [(scratch / n, self.folder / n) for n in sorted(new, key="summary.json".__eq__)]
        )
        if unproved:
            _log.warning(
                "%s: %s may have been edited since mcinv wrote it, so it is set aside in %s.",
                *(self.folder, some_of(unproved), aside),
            )
        if files := (old if adding else {}) | new:
            self._write_ledger(files, scratch)
        else:
            self._ledger.unlink()

    def remove(self) -> None:
        if self.earlier():
            with self.staged():
                pass
