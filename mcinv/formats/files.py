"""Finding, decoding and making files."""

import glob
import json
import os
import re
import tomllib
import zlib
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import charset_normalizer

from mcinv.errors import ArrayError, InputError, Remarks

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 50_000_000
MAX_EVENTS = 10_000
MAX_FILES = 20_000  # of one station
MAX_ARRAY_FILES = 2_000_000  # 500 stations, 1,000 events and three components, with some room
_MAX_TOML_BYTES = 2_000_000
_LONGEST_NAME = 250  # bytes; file systems allow 255, and a suffix needs some

# Any other would be a guess that could turn a degree sign into a letter.
_ENCODINGS = ["ascii", "utf_8", "cp1252", "latin_1", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]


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


def require_at_most(count: int, limit: int, what: str, source: object) -> None:
    if count > limit:
        raise InputError(f"{source}: holds more {what} than the limit of {limit:,}")


def read_text(path: Path, remarks: Remarks, limit: int = MAX_TEXT_BYTES) -> str:
    """The text of a file in any common encoding, with ``\\n`` line ends."""
    raw = read_bytes(path, limit)
    remarks.sources.add(path.absolute())
    match = charset_normalizer.from_bytes(raw, cp_isolation=_ENCODINGS, threshold=100).best()
    text = str(match or "").rstrip("\x1a\0")
    if not match or "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    return (re.sub(r"\r*\n|\r", "\n", text) if "\r" in text else text).replace("\ufeff", "")


def read_toml(path: Path, remarks: Remarks) -> dict[str, Any]:
    text = read_text(path, remarks, _MAX_TOML_BYTES)
    text = re.sub(r"(?<==)\xa0|\xa0(?==)", " ", text)  # pasted from a web page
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


def find_files(
    patterns: PathLike | Iterable[PathLike], folder: Path = Path(), limit: int = MAX_FILES
) -> list[Path]:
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
        if len(found) + len(paths) > limit:
            raise ArrayError(f"{folder / pattern}: more files than the limit of {limit}")
        for path in paths:
            found.setdefault(path.resolve(), path)
    return list(found.values())


def relative_patterns(patterns: PathLike | Iterable[PathLike], folder: Path) -> list[str]:
    """As a file in ``folder`` must name them. Each is seen to match some file."""
    given = [patterns] if isinstance(patterns, str | os.PathLike) else list(patterns)
    find_files(given)
    whole = (os.path.realpath(os.path.expanduser(pattern)) for pattern in given)
    return [Path(os.path.relpath(pattern, folder.resolve())).as_posix() for pattern in whole]


def common_folder(paths: Iterable[PathLike]) -> Path:
    return Path(os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path in paths]))


def write_file(path: Path, content: str | bytes | memoryview) -> None:
    """Make a new file, in the scratch folder of an ``Output``. It never writes over one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:
        file.write(content.encode() if isinstance(content, str) else content)


def safe_name(text: str) -> str:
    """Text from a file as one harmless part of a path."""
    name = re.sub(r"[^\w.+-]", "_", text).strip(".")[:100] or "_"
    if len(raw := name.encode()) > _LONGEST_NAME:
        return f"{raw[:200].decode(errors='ignore')}_{zlib.crc32(raw):08x}"
    return name


def require_distinct(names: Collection[str], source: object) -> None:
    """Each station needs a file name of its own, on any file system."""
    if len({safe_name(name).lower() for name in names}) < len(names):
        raise InputError(f"{source}: two stations' names differ only in case or signs")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    plain = json.loads(
        json.dumps(content, default=lambda v: v.tolist()), parse_constant=lambda _: None
    )
    write_file(path, json.dumps(plain, indent=2, ensure_ascii=False) + "\n")
