"""Finds the prior that a user asks for, by name or as a file."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mcinv.errors import InputError, Remarks
from mcinv.priors import Prior, PriorError, named_prior, parse_prior, prior_names

from .files import PathLike, read_toml


@contextmanager
def _blaming(source: object) -> Iterator[None]:
    try:
        yield
    except PriorError as error:
        raise InputError(f"{source}: {error}") from None


def find_prior(name: PathLike, remarks: Remarks, folder: Path = Path()) -> Prior:
    """A named prior, or the one in a TOML file relative to ``folder``."""
    path = folder / name
    if str(name) not in prior_names() and (path.is_file() or path.suffix):
        with _blaming(path):
            return parse_prior(read_toml(path, remarks), path.stem)
    with _blaming("prior"):
        return named_prior(str(name))


def adjusted(prior: Prior, settings: Mapping[str, Any], source: object, remarks: Remarks) -> Prior:
    """The prior with the rest of a station file's ``[prior]`` table applied."""
    if not settings:
        return prior
    with _blaming(f"{source}: [prior]"):
        prior = prior.with_bounds(settings)
    remarks.notes.append(
        f"prior {prior.name}: " + ", ".join(f"{k} = {v}" for k, v in settings.items())
    )
    return prior


def other_prior(choice: PathLike | Prior, bounds: Mapping[str, Any], remarks: Remarks) -> Prior:
    """A prior in place of the station file's own.

    A Prior object stays as it is. One given by name or file takes the station file's bounds on
    the parameters that it leaves free, so that ``fixed-vpvs`` keeps its ratio fixed.
    """
    if isinstance(choice, Prior):
        return choice
    prior = find_prior(choice, remarks)
    free = set(prior.names) | {name.rpartition("_")[0] for name in prior.names}
    if skipped := [name for name in bounds if name not in free]:
        remarks.warnings.append(
            f"the prior {prior.name} has no free {', '.join(skipped)}, so the station file's "
            "bounds on that do not apply"
        )
    return adjusted(prior, {k: v for k, v in bounds.items() if k in free}, choice, remarks)
