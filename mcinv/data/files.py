"""Finding, decoding and safely writing files."""

import codecs
import glob
import json
import os
import re
import shutil
import tempfile
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mcinv.errors import InputError, Remarks

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 50_000_000
MAX_FILES = 20_000

_MARKS = (  # UTF-32 first, since its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is {'a folder, ' * path.is_dir()}not a file")
        if (size := path.stat().st_size) > limit:
            raise InputError(
                f"{path}: {size / 1e6:.0f} MB is over the limit of {limit / 1e6:.0f} MB"
            )
        if not size:
            raise InputError(f"{path}: the file is empty")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_text(path: Path, remarks: Remarks) -> str:
    """The text of a file in any common encoding, with ``\\n`` line ends."""
    raw = read_bytes(path, MAX_TEXT_BYTES)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:400].count(0) > 0.4 * len(raw[:400]):
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        remarks.notes.append(f"{path.name}: not Unicode; letters were read as Windows-1252")
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    return re.sub(r"\r*\n|\r", "\n", text.replace("\ufeff", ""))


def read_toml(path: Path, remarks: Remarks) -> dict[str, Any]:
    text = re.sub(r"(?<==)\xa0|\xa0(?==)", " ", read_text(path, remarks))  # pasted from a web page
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        hints = {
            r"\\": "; write paths with / instead of \\",
            r"=\s*\d+,\d": "; write decimals with a point",
            "[“”‘’]": "; use straight quotes",
        }
        hint = next((hint for pattern, hint in hints.items() if re.search(pattern, line)), "")
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None


def find_files(patterns: PathLike | Iterable[PathLike], folder: Path = Path()) -> list[Path]:
    """The files named by paths, folders or globs, relative to ``folder``, each once."""
    found: dict[Path, Path] = {}
    for pattern in [patterns] if isinstance(patterns, str | os.PathLike) else patterns:
        pattern = os.path.expanduser(pattern)
        if not (folder / pattern).exists():
            pattern = pattern.replace("\\", "/")
        if (folder / pattern).is_dir():
            pattern = os.path.join(glob.escape(pattern), "*")
        literal = (folder / pattern).exists()
        names = (
            [pattern] if literal else sorted(glob.glob(pattern, root_dir=folder, recursive=True))
        )
        paths = [folder / name for name in names if not (folder / name).is_dir()]
        if not paths:
            cause = "no file matches" if glob.has_magic(pattern) else "no such file"
            raise InputError(f"{folder / pattern}: {cause}")
        if len(found) + len(paths) > MAX_FILES:
            raise InputError(f"{folder / pattern}: more files than the limit of {MAX_FILES}")
        for path in paths:
            found.setdefault(path.resolve(), path)
    return list(found.values())


def output_folder(folder: PathLike) -> Path:
    """Make the folder if need be, and make sure that it can be written to."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make the output folder: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: the output folder cannot be written to")
    return folder


def result_folder(folder: PathLike, own: str) -> Path:
    """An output folder that holds no result of another command, told by its main file ``own``."""
    for other in sorted({"posterior.nc", "stack.nc", "comparison.json"} - {own}):
        if (Path(folder) / other).exists():
            raise InputError(
                f"{folder}: holds {other}, whose report would be lost; choose another folder"
            )
    return output_folder(folder)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name to write to, which becomes ``path`` only once the writing has succeeded."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield partial
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def safe_name(text: str) -> str:
    """Text from a file as one harmless part of a path."""
    return re.sub(r"[^\w.+-]", "_", text).strip(".")[:100] or "_"


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    plain = json.loads(
        json.dumps(content, default=lambda v: v.tolist()), parse_constant=lambda _: None
    )
    write_text(path, json.dumps(plain, indent=2, ensure_ascii=False) + "\n")


@contextmanager
def staged(folder: Path, owned: Sequence[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files move into ``folder`` only once all have been written.

    Files that match the ``owned`` globs and were not written anew belong to the result that has
    just been replaced, and are removed.
    """
    scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=output_folder(folder)))
    try:
        yield scratch
        new = [path.relative_to(scratch) for path in scratch.rglob("*") if path.is_file()]
        # summary.json goes last, so that a folder that has one has the rest.
        if Path("summary.json") in new:
            (folder / "summary.json").unlink(missing_ok=True)
        for name in sorted(new, key=lambda path: path.name == "summary.json"):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(scratch / name, folder / name)
        for stale in {path for pattern in owned for path in folder.glob(pattern)} - {
            folder / name for name in new
        }:
            stale.unlink()
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
