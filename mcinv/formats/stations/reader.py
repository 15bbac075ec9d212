"""Reads a station file and everything that it names."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mcinv.data.observations import LOWEST_LAND, Constraint, DispersionCurve, Waveform, checked
from mcinv.data.station import Options, Station, traces_of
from mcinv.errors import InputError, Remarks
from mcinv.formats.earth.maps import maps_of
from mcinv.formats.earth.models import parse_model
from mcinv.formats.earth.prior_files import (
    adjusted,
    centred,
    find_centre,
    find_prior,
    is_at_sea,
    under_water,
)
from mcinv.formats.earth.velocity_maps import with_maps
from mcinv.formats.files import PathLike, find_files, read_toml
from mcinv.formats.schema import StationFile, validated
from mcinv.formats.tables.dispersion import read_dispersion
from mcinv.formats.traces.autocorrelations import read_autocorrelations
from mcinv.formats.traces.exclusions import without_excluded
from mcinv.formats.traces.spectra import read_band
from mcinv.formats.traces.waveforms import read_waveform
from mcinv.priors.catalogue import default_prior

from .in_memory import checked_station


def read_station(path: PathLike) -> Station:
    """The station that a station file describes. Print it to see what was understood.

    Raises ``InputError``, naming the file and the cause, for anything that cannot be used.

    Parameters
    ----------
    path : path
        The station file, or the folder that holds station.toml.

    Examples
    --------
    >>> station = mcinv.read_station("out/demo/station/station.toml")
    >>> station.dispersion[0].name
    'rayleigh_phase'
    """
    path, remarks = Path(path), Remarks()
    path = path / "station.toml" if path.is_dir() else path
    survey = (
        path.absolute().parent.parent.with_name("survey.toml")
        if path.match("stations/*/station.toml")
        else None
    )
    if (
        survey
        and survey.is_file()
        and re.search(rb"(?m)^\s*\[+(maps|template|constraints)", survey.read_bytes())
    ):
        remarks.warnings.append(
            "this file lacks the maps and the template of survey.toml; mcinv "
            "survey writes it with them, as surveyed.toml"
        )
    return with_data(parse_station(read_toml(path, remarks), path, remarks), path)


def with_data(station: Station, path: Path) -> Station:
    traces = traces_of(station) or station.autocorrelations
    if not (station.dispersion or traces or station.constraints):
        raise InputError(f"{path}: names no data; add [[dispersion]] or [receiver_functions], say")
    return station


def _trimmed(
    curve: DispersionCurve, periods: tuple[float, float] | None, source: Path, remarks: Remarks
) -> DispersionCurve:
    low, high = periods or (0, float("inf"))
    if (is_kept := (curve.period >= low) & (curve.period <= high)).all():
        return curve
    if not is_kept.any():
        raise InputError(f"{source}: {curve.name} has no period from {low:g} to {high:g} s")
    remarks.notes.append(
        f"{source.name}: left out {(~is_kept).sum()} values outside {low:g} to {high:g} s"
    )
    sigma = None if curve.sigma is None else curve.sigma[is_kept]
    return replace(curve, period=curve.period[is_kept], value=curve.value[is_kept], sigma=sigma)


def parse_station(tables: Mapping[str, Any], path: Path, remarks: Remarks) -> Station:
    """From the tables of the station file at ``path``. It may turn out to hold no data."""
    file, folder = validated(StationFile, tables, path), path.parent
    curves, seen = [], set()
    for section in file.dispersion:
        for source in find_files(section.path, folder):
            for curve in read_dispersion(source, remarks, **section.stated("reference", "periods")):
                if (curve.kind == "amplification") != bool(section.reference):
                    raise InputError(
                        f'{path}: {source.name}: kind = "amplification" goes with a reference, the '
                        "model file of the site that the amplitudes are divided by"
                    )
                if (key := (source.resolve(), curve.name)) in seen:
                    raise InputError(
                        f"{path}: {source.name} is listed twice, so it would count twice"
                    )
                seen.add(key)
                reference = section.reference and parse_model(folder / section.reference, remarks)
                curve = _trimmed(curve, section.periods, source, remarks)
                curves.append(checked(replace(curve, reference=reference or None)))
    # A note for each map is too many.
    read = Remarks(warnings=remarks.warnings, sources=remarks.sources)
    maps = maps_of(file.maps, folder, read)
    remarks.notes += read.notes[:1] + [
        note for note in read.notes[1:] if note.startswith("left out")
    ]

    settings = dict(file.prior)
    named = settings.pop("name", None)
    prior = default_prior() if named is None else find_prior(str(named), remarks, folder)
    at_sea = is_at_sea(prior) or (file.station.elevation_m or 0) < LOWEST_LAND
    site: dict[str, Any] = {}

    def correlations_in(paths: list[Path], exclude: Sequence[str] = (), **keys: Any) -> Any:
        kept = without_excluded(paths, exclude, folder, remarks)[0]
        return read_autocorrelations(kept, remarks, **keys)

    def traces(read: Callable[..., tuple[Any, dict[str, Any]]], section: Any) -> Any:
        paths = find_files(section.path, folder)
        remarks.sources.update(path.absolute() for path in paths)
        result, found = read(paths, **section.stated())
        if len({place["name"].split(".")[-1] for place in (site, found) if "name" in place}) > 1:
            raise InputError(f"{path}: the traces mix {site['name']} and {found['name']}")
        site.update(found)
        return result

    bands = [
        traces(partial(read_band, folder=folder, remarks=remarks, at_sea=at_sea), section)
        for section in file.receiver_functions
    ]
    correlations = [traces(correlations_in, section) for section in file.autocorrelation]

    stacks: dict[Path, Waveform] = {}
    for table in file.rf_waveform:
        source, *others = find_files(table.path, folder)
        if source.resolve() in stacks:
            raise InputError(f"{path}: {source.name} is listed twice, so it would count twice")
        if others:
            raise InputError(
                f"{path}: rf_waveform takes one file; single events go under [receiver_functions]"
            )
        remarks.sources.add(source.absolute())
        stacks[source.resolve()] = read_waveform(source, remarks, at_sea=at_sea, **table.stated())
    waveform = next((stack for stack in stacks.values() if stack.phase == "P"), None)

    constraints = tuple(Constraint(**item.stated()) for item in file.constraint)
    remarks.notes += [f"constraint: {c.quantity} = {c.mean:g} ± {c.sd:g}" for c in constraints]

    name, given = site.pop("name", None), file.station.stated()
    if name and "name" in given and name.split(".")[-1].upper() not in given["name"].upper():
        remarks.warnings.append(f"the station is named {given['name']}, but its traces say {name}")
    site = {"name": name or folder.resolve().name, **site, **given}
    if at_sea and "sensor_depth_m" not in given and site.pop("sensor_depth_m", None):
        remarks.warnings.append(
            "on the sea floor, header stdp is taken for the water's depth, and is not used"
        )
    centre = find_centre(
        settings, folder, (site.get("latitude"), site.get("longitude")), path, remarks
    )
    settings = {key: value for key, value in settings.items() if key not in ("centre", "crust1")}
    if "water_thickness" not in settings:
        prior = under_water(prior, site.get("elevation_m"), path)
    station = Station(
        **site,
        dispersion=tuple(curves),
        receiver_functions=tuple(band for band in bands if band.phase == "P"),
        s_receiver_functions=tuple(band for band in bands if band.phase == "S"),
        other_waveforms=tuple(stack for stack in stacks.values() if stack is not waveform),
        waveform=waveform,
        autocorrelations=tuple(correlations),
        constraints=constraints,
        prior=adjusted(centred(prior, centre, path), settings, path, remarks),
        bounds=settings,
        centre=centre,
        options=Options(**file.forward.stated(), **file.likelihood.stated()),
        notes=tuple(remarks.notes),
        warnings=(*map(str, remarks.doubts), *remarks.warnings),
        _doubts=tuple(remarks.doubts),
        _sources=frozenset({path.absolute(), *remarks.sources}),
    )
    return with_maps(station, maps)


def as_station(station: Station | PathLike) -> Station:
    return checked_station(station) if isinstance(station, Station) else read_station(station)
