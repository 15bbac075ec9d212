"""spectra.nc: the cross-spectra of every sound record, from which an inversion deconvolves them together."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.arrays import Variable
from mcinv.data.observations import EventReceiverFunctions, checked
from mcinv.data.spectra import COVER_ABOVE, COVER_GAUSS, PERIOD, Spectra, deconvolved
from mcinv.errors import Flag, InputError, Remarks

from .netcdf import read_groups, write_groups
from .receiver_functions import read_events, time_axis
from .screening import Screen
from .stored import FORMAT_VERSION, require_known

NAME = "spectra.nc"
_COMPLEX = "radial", "transverse", "vertical"


def write_spectra(path: Path, spectra: Spectra, gauss: float, singles: Sequence[str]) -> None:
    """``singles`` name the events that also have a receiver function of their own."""
    group = {"is_single": Variable(("event",), np.isin(spectra.names, singles).astype(np.int8))}
    for name, values in vars(spectra).items():
        if name in _COMPLEX:
            parts = np.stack([values.real, values.imag], axis=-1).astype(np.float32)
            group[name] = Variable(("event", "frequency", "part"), parts)
        else:
            group[name] = Variable(("event",), values)
    hertz = np.arange(spectra.radial.shape[1]) / PERIOD
    group["frequency"] = Variable(("frequency",), hertz, {"units": "Hz"})
    write_groups(path, {"spectra": group}, {"format_version": FORMAT_VERSION, "gauss": gauss})


def read_spectra(path: Path) -> tuple[Spectra, np.ndarray, float]:
    """The spectra, which of their events have a trace of their own, and the Gaussian width."""
    groups, attrs = read_groups(path)
    try:
        require_known(attrs["format_version"], path)
        values = {name: variable.values for name, variable in groups["spectra"].items()}
        values |= {name: values[name] @ np.array([1, 1j]) for name in _COMPLEX}
        spectra = Spectra(**{f.name: values[f.name] for f in fields(Spectra)})
        return spectra, values["is_single"] > 0, float(attrs["gauss"])
    except KeyError:
        raise InputError(f"{path}: these are not the spectra of mcinv rf") from None


def both_bands(spectra: Spectra, gauss: float) -> EventReceiverFunctions | None:
    """The joint deconvolution, with the higher band that sees the cover."""
    if not (events := deconvolved(spectra, time_axis(gauss), gauss)):
        return None
    time = time_axis(COVER_GAUSS * gauss)
    high = deconvolved(spectra, time[time < 32], COVER_GAUSS * gauss, COVER_ABOVE * gauss)
    return checked(replace(events, high_band=high))


def _joint(
    path: Path, named: Sequence[Path] | None, keys: Mapping[str, Any], remarks: Remarks
) -> EventReceiverFunctions:
    """Of the records that the table's keys select. One whose own trace is not ``named`` has been culled."""
    spectra, is_single, gauss = read_spectra(path)
    remarks.sources.add(path.absolute())
    names = spectra.names.tolist()
    screen = Screen(str(path), names, remarks)
    screen.select(spectra.distance, spectra.back_azimuth, spectra.dates, keys)
    patterns = [Path(pattern).name for pattern in keys.get("exclude", ())]
    is_excluded = np.array([any(fnmatch(f"{name}.sac", p) for p in patterns) for name in names])
    screen.drop(is_excluded, f"of {NAME} by name", "exclude", True)
    if named is not None:
        is_culled = is_single & ~np.isin(names, [file.stem for file in named])
        screen.drop(
            is_culled, f"of {NAME} whose own receiver functions are not named", "path", True
        )
    events = both_bands(spectra.subset(screen.keep), gauss)
    if events is None:
        raise InputError(f"{path}: no record that is selected holds a P wave above its noise")
    remarks.notes.append(
        f"{NAME}: {len(events)} records are deconvolved together, and count as much as "
        f"{1 / (events.shares @ events.shares):.0f} equal ones. An inversion fits these; joint = false turns that off."
    )
    # Soft cover delays the first pulse, whose side lobe then lies at time zero.
    stack = (events.shares @ events.amplitude)[(events.time > -0.01) & (events.time < 1.5)]
    if -stack[0] > 1.5 * max(stack.max(), 0):
        text = f"{path}: direct P is negative in the joint deconvolution."
        remarks.doubts.append(Flag("wrong_polarity", text, "Check the sensor's orientation."))
    return events


def read_band(
    paths: Sequence[Path], remarks: Remarks, joint: bool = True, **keys: Any
) -> tuple[EventReceiverFunctions, dict[str, Any]]:
    """The single events of one table, with any joint deconvolution that lies beside their folder."""
    if [path.name for path in paths] == [NAME]:  # no record was good enough to stand alone
        return _joint(paths[0], None, keys, remarks), {}
    path, folders = paths[0].parent.parent / NAME, {file.parent for file in paths}
    if not (joint and folders == {path.with_name("radial")} and path.exists()):
        return read_events(paths, remarks, **keys)
    # Faults of the single traces cast no doubt on a result that does not fit them.
    singles = replace(remarks, doubts=[])
    events, site = read_events(paths, singles, **keys)
    for flag in singles.doubts:
        remarks.doubt_or_warn(flag, events.phase != "P")
    if events.phase != "P":
        return events, site
    return checked(replace(events, joint=_joint(path, paths, keys, remarks))), site
