"""Reads a survey file into one job for each station."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from mcinv.data.observations import Constraint
from mcinv.data.sphere import points
from mcinv.data.station import Station
from mcinv.errors import InputError, Remarks, some_of
from mcinv.formats.earth.maps import map_tables, maps_of
from mcinv.formats.earth.velocity_maps import VelocityMap, with_maps
from mcinv.formats.files import PathLike, find_files, read_toml, safe_name
from mcinv.formats.schema import (
    MapSection,
    Paths,
    Positive,
    QuantityName,
    Section,
    StationFile,
    listed,
    validated,
)
from mcinv.formats.stations.reader import parse_station, with_data
from mcinv.formats.stations.writer import toml_table
from mcinv.formats.tables.site_lists import ListedStation, read_station_list

from .estimates import Estimates

MAX_STATIONS = 20_000


class EstimatesSection(Section):
    path: str
    quantity: QuantityName
    column: str
    sd: Positive | str
    radius_km: Positive = 10.0


class SurveyFile(Section):
    stations: Paths | None = None
    station_list: str | None = None
    template: dict[str, Any] = Field(default_factory=dict)
    maps: Annotated[list[MapSection], listed] = Field(default_factory=list)
    constraints: Annotated[list[EstimatesSection], listed] = Field(default_factory=list)


class Job(NamedTuple):
    """``tables`` are those of a station file at ``path``. ``problem`` says why it cannot run."""

    name: str
    path: Path
    tables: dict[str, Any]
    problem: str = ""


@dataclass(frozen=True)
class Regional:
    """The survey file's maps and tables, as something small that each worker loads once."""

    folder: Path
    sections: str  # as JSON
    stamps: tuple[int, ...]  # of the files, so that a long-lived worker notices a change

    def without_data(self) -> "Regional":
        """For work that needs neither, so that a station off the maps is not refused."""
        return Regional(self.folder, "{}", ())

    def added_to(self, station: Station) -> Station:
        file, maps, tables, _ = _loaded(self)
        place = (
            None
            if station.latitude is None or station.longitude is None
            else points(station.latitude, station.longitude)
        )
        station = with_maps(station, maps)
        warnings, constraints = list(station.warnings), list(station.constraints)
        for entry, table in zip(file.constraints, tables, strict=True):
            if estimate := table.at(station.name, place):
                constraints.append(Constraint(entry.quantity, *estimate))
            else:
                warnings.append(f"{Path(entry.path).name} has no {entry.quantity} for this station")
        notes = [
            f"constraint: {c.quantity} = {c.mean:g} ± {c.sd:g}"
            for c in constraints[len(station.constraints) :]
        ]
        return replace(
            station,
            constraints=tuple(constraints),
            notes=(*station.notes, *notes),
            warnings=tuple(warnings),
        )


@lru_cache(maxsize=1)
def _loaded(regional: Regional) -> tuple[SurveyFile, list[VelocityMap], list[Estimates], Remarks]:
    file, remarks = SurveyFile.model_validate_json(regional.sections), Remarks()
    maps = maps_of(file.maps, regional.folder, remarks)
    tables = [
        Estimates(regional.folder / s.path, s.column, s.sd, s.radius_km, remarks)
        for s in file.constraints
    ]
    return file, maps, tables, remarks


def station_of(job: Job, regional: Regional) -> Station:
    if job.problem:
        raise InputError(job.problem)
    station = replace(parse_station(job.tables, job.path, Remarks()), name=job.name)
    return with_data(regional.added_to(station), job.path)


def _rebased(value: Any, base: Path, folder: Path, key: str = "") -> Any:
    """Tables whose paths were relative to ``base``, for a file in ``folder``."""
    if isinstance(value, dict | list):
        each = value.items() if isinstance(value, dict) else enumerate(value)
        items = {k: _rebased(v, base, folder, k if isinstance(k, str) else key) for k, v in each}
        return items if isinstance(value, dict) else list(items.values())
    is_path = key in ("path", "reference", "centre", "crust1") or (
        key == "name" and str(value).endswith(".toml")
    )
    return (
        Path(os.path.relpath(base / value, folder)).as_posix()
        if is_path or "/" in str(value) * (key == "exclude")
        else value
    )


def station_text(job: Job, regional: Regional, station: Station, folder: Path) -> str:
    """A station file in ``folder`` with all that the survey gave this station: its template, maps and estimates."""
    tables = _rebased(job.tables, job.path.parent, folder)
    own = tables.get("maps", [])
    shared = _rebased(json.loads(regional.sections).get("maps", []), regional.folder, folder)
    tables |= {"maps": [*([own] if isinstance(own, dict) else own), *shared]}
    tables |= {
        "station": tables.get("station", {}) | {"name": job.name},
        "constraint": list(map(asdict, station.constraints)),
    }
    parts = [
        toml_table(f"[[{name}]]" if isinstance(value, list) else f"[{name}]", keys)
        for name, value in tables.items()
        for keys in (value if isinstance(value, list) else [value])
    ]
    return "\n".join(
        ["# As mcinv survey inverted it. Give this file to invert or compare.\n", *parts]
    )


def _filled(value: Any, entry: ListedStation) -> Any:
    """The template with {name}, {network} and {station} replaced."""
    if isinstance(value, dict):
        return {key: _filled(item, entry) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, entry) for item in value]
    for key in ("name", "network", "station") if isinstance(value, str) else ():
        value = value.replace(f"{{{key}}}", safe_name(getattr(entry, key)))
    return value


def _listed_job(entry: ListedStation, template: dict[str, Any], path: Path) -> Job:
    if not entry.network and "{network}" in str(template):  # the list has 8G.EC01 in one column
        network, _, code = entry.station.rpartition(".")
        entry = entry._replace(network=network, station=code)
    site = {"name": entry.name, "latitude": entry.latitude, "longitude": entry.longitude}
    site |= {"elevation_m": entry.elevation_m} if np.isfinite(entry.elevation_m) else {}
    return Job(entry.name, path, _filled(template, entry) | {"station": site})


def _file_job(path: Path, template: dict[str, Any]) -> Job:
    """The template's tables fill in for those that the station file lacks."""
    name = path.parent.name if path.stem == "station" else path.stem
    try:
        tables = template | read_toml(path, Remarks())
        return Job(validated(StationFile, tables, path).station.name or name, path, tables)
    except InputError as error:
        return Job(name, path, {}, str(error))


def is_survey(path: Path) -> bool:
    """Whether it is a survey file, and not a station file."""
    return path.is_file() and bool({"stations", "station_list"} & set(read_toml(path, Remarks())))


def read_survey(
    path: Path, remarks: Remarks, maps: Sequence[PathLike] = ()
) -> tuple[list[Job], Regional]:
    """A fault of the whole survey raises ``InputError``; that of one station is in its job."""
    path = path.absolute()
    file, folder = validated(SurveyFile, read_toml(path, remarks), path), path.parent
    if maps:
        more = [MapSection(**keys) for keys in map_tables(maps, folder)]
        file = file.model_copy(update={"maps": [*file.maps, *more]})
    if bool(file.stations) == bool(file.station_list):
        raise InputError(
            f'{path}: give either stations = "stations/*/station.toml" or a station_list'
        )
    validated(StationFile, file.template, f"{path}: template")
    if file.stations:
        jobs = [_file_job(source, file.template) for source in find_files(file.stations, folder)]
    else:
        jobs = [
            _listed_job(entry, file.template, path)
            for entry in read_station_list(folder / str(file.station_list), remarks)
        ]
    if not 0 < len(jobs) <= MAX_STATIONS:
        raise InputError(f"{path}: names {len(jobs)} stations; the limit is {MAX_STATIONS}")
    # Stations that share a name, as synthetic ones do, go by their folders, or else by number.
    for rename in (
        (lambda job, i: job.path.parent.name if file.stations else job.name),
        (lambda job, i: f"{job.name[:90]}_{i + 1}"),
    ):
        keys, index, counts = np.unique(
            [safe_name(job.name).lower() for job in jobs], return_inverse=True, return_counts=True
        )
        if keys.size < len(jobs):
            remarks.warnings.append(
                f"several stations are named {some_of(keys[counts > 1].tolist())}, so they are renamed"
            )
            jobs = [
                job._replace(name=rename(job, i)) if counts[index[i]] > 1 else job
                for i, job in enumerate(jobs)
            ]
    sources = find_files(
        [*(p for s in file.maps for p in s.path), *(s.path for s in file.constraints)], folder
    )
    regional = Regional(
        folder,
        file.model_dump_json(include={"maps", "constraints"}, exclude_unset=True),
        tuple(p.stat().st_mtime_ns for p in sources),
    )
    found = _loaded(regional)[3]
    remarks.sources |= found.sources
    remarks.notes += found.notes
    remarks.warnings += found.warnings
    return jobs, regional
