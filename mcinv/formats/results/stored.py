"""The stored format: its version, and the fields of each JSON result.

Fields may be added, each with a default that gives an older file its meaning. Any other change
raises the version, and needs a migration in ``Stored.parsed``. docs/formats.md is the user's view.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from mcinv.errors import Flag, InputError

FORMAT_VERSION = 1

Estimates = dict[str, dict[str, float]]  # by quantity: mean, sd, q05, q50, q95 and so on

# For a result that has no flags: the codes of those warnings that a 3-D model must tell apart.
_OLD_WORDS = {
    "allow rival Mohos": "rival_mohos",
    "did not narrow the Moho": "unresolved",
    "piles against": "on_bound",
    "mask the Moho phases": "masked",
    "energy at the solution is low": "low_energy",
    "top of a fast lower crust": "slow_mantle",
    "The data show no ": "no_moho",
    "The autocorrelations are fitted": "no_moho",
    "No data bear on": "no_data",
}


def require_known(version: int, source: object) -> None:
    if version > FORMAT_VERSION:
        raise InputError(f"{source}: format version {version} needs a newer mcinv")


@dataclass(frozen=True, kw_only=True)
class Stored:
    """``extras`` are the keys that only some results of a kind have. A field that is None is left out."""

    extras: dict[str, Any] = field(default_factory=dict)

    def content(self) -> dict[str, Any]:
        own = {key: v for key, v in vars(self).items() if v is not None and key != "extras"}
        return {"format_version": FORMAT_VERSION, **own, **self.extras}

    @classmethod
    def parsed(cls, content: Mapping[str, Any], source: object) -> Self:
        extras = dict(content)
        require_known(extras.pop("format_version"), source)
        return cls(
            **{f.name: extras.pop(f.name) for f in fields(cls) if f.name in extras}, extras=extras
        )

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls.parsed(json.loads(path.read_bytes()), path)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{path}: is missing, or is not a whole result of mcinv") from None


@dataclass(frozen=True, kw_only=True)
class Summary(Stored):
    """summary.json. An inversion has ``converged``, and a stack has a ``method``."""

    station: str = ""
    converged: bool | None = None
    method: str | None = None
    reliable: bool
    warnings: list[str] = field(default_factory=list)
    parameters: Estimates
    families: list[dict[str, Any]] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)  # the warnings that make it unreliable
    flags: list[dict[str, Any]] | None = None
    fits: dict[str, dict[str, Any]] | None = None
    energy: dict[str, float] | None = None
    directions: dict[str, Any] | None = None  # what dip and anisotropy the events show
    probabilities: dict[str, float] | None = None  # of a Moho, a dip and anisotropy, from even odds
    location: dict[str, float | None] | None = None
    notes: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    sampling: dict[str, Any] | None = None
    versions: dict[str, str] | None = None

    @property
    def errors(self) -> str:
        """The likelihood's model of errors. A result that names none had independent ones."""
        return str(self.settings.get("errors", "independent"))

    @property
    def verdict(self) -> list[Flag]:
        """Its flags. Those of a result that was stored without any are told by their words."""
        if self.flags is not None:
            return [
                Flag(f["code"], f["text"], f["advice"], tuple(f["quantities"])) for f in self.flags
            ]
        texts = [] if self.reliable else self.reasons or self.warnings or ["It is not reliable."]
        codes = (next((c for words, c in _OLD_WORDS.items() if words in t), "other") for t in texts)
        return [Flag(code, text, "") for code, text in zip(codes, texts, strict=True)]


def verdict_fields(
    flags: Sequence[Flag], parameters: Estimates, warnings: Sequence[str]
) -> dict[str, Any]:
    """The fields of a ``Summary`` that follow from its flags."""
    flags = list(dict.fromkeys(flags))
    reasons = [str(flag) for flag in flags if flag.bears_on("moho_depth")]
    # The table of results shows which quantities are merely unresolved.
    others = [str(flag) for flag in flags if flag.code != "unresolved"]
    return {
        "reliable": not reasons,
        "reasons": reasons,
        "warnings": list(dict.fromkeys([*reasons, *others, *warnings])),
        "flags": [asdict(f) | {"quantities": list(filter(f.bears_on, parameters))} for f in flags],
        "parameters": {
            name: item | {"resolved": not any(flag.bears_on(name) for flag in flags)}
            for name, item in parameters.items()
        },
    }


@dataclass(frozen=True, kw_only=True)
class Ranking(Stored):
    """comparison.json. The priors are in order of evidence."""

    station: str
    priors: dict[str, dict[str, Any]]
    ranking: list[str]
    average: Estimates
    conclusions: dict[str, dict[str, Any]]
    warnings: list[str]
    energy: str


@dataclass(frozen=True, kw_only=True)
class Profile(Stored):
    """profile.json: the digest of a survey station's input, and its values for gridding."""

    fingerprint: str = ""
    moho_depth: float
    values: dict[str, list[float]]

    @classmethod
    def of(cls, folder: Path, summary: Summary) -> Self | None:
        """None unless the folder has one, and it belongs to this result."""
        try:
            stored = cls.read(folder / "profile.json")
        except InputError:
            return None
        return stored if stored.moho_depth == summary.parameters["moho_depth"]["mean"] else None


@dataclass(frozen=True, kw_only=True)
class Finished(Stored):
    """done-KIND.json: the digest of the input of an array's station, and the files made from it."""

    fingerprint: str
    files: list[str]


@dataclass(frozen=True, kw_only=True)
class GridSummary(Stored):
    """MODEL_summary.json."""

    used: list[str]
    left_out: dict[str, str]
    leave_one_out: Estimates
    notes: list[str]
    crust1: dict[str, float] | None = None


@dataclass(frozen=True, kw_only=True)
class ProcessingLog(Stored):
    """rf.json and autocorr.json."""

    kind: str
    station: str
    settings: dict[str, Any]
    accepted: list[str]
    events: list[str] | None = None  # all that the catalogue or the headers name
    excluded: list[str] | None = None  # those that the user left out
    reflections: Estimates
    networks: list[str] | None = None  # to cite, if ``mcinv fetch`` brought the records
    orientation: list[dict[str, Any]] | None = None
    notes: list[str]
    warnings: list[str]
