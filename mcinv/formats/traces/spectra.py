"""spectra.nc: the cross-spectra of every sound record, from which an inversion deconvolves them together."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.arrays import Variable
from mcinv.data.observations import EventReceiverFunctions, checked, with_joint
from mcinv.data.spectra import HIGH_BAND_ABOVE, HIGH_BAND_GAUSS, PERIOD, Spectra, deconvolved
from mcinv.errors import Flag, InputError, Remarks, some_of
from mcinv.formats.results.netcdf import read_groups, write_groups
from mcinv.formats.results.stored import FORMAT_VERSION, require_known

from .exclusions import single_traces, without_excluded
from .receiver_functions import read_events, time_axis
from .sac import event_of, read_traces
from .screening import Screen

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
    """The joint deconvolution, with the higher band that sees the sediment."""
    if not (events := deconvolved(spectra, time_axis(gauss), gauss)):
        return None
    time = time_axis(HIGH_BAND_GAUSS * gauss)
    high = deconvolved(spectra, time[time < 32], HIGH_BAND_GAUSS * gauss, HIGH_BAND_ABOVE * gauss)
    return checked(replace(events, high_band=high))


def joint_note(joint: EventReceiverFunctions) -> str:
    return (
        f"{NAME}: {len(joint)} records are deconvolved together, and count as much as "
        f"{1 / (joint.shares @ joint.shares):.0f} equal ones. An inversion fits these; joint = false turns that off."
    )


def recorded_event(trace: Path, spectra: Spectra) -> str:
    """A trace's event. One whose header and file have lost the name is known by its ray."""
    if name := event_of(trace):
        return name
    header = read_traces(trace)[0].header
    is_same = np.isclose(spectra.back_azimuth, header.get("baz", np.nan), 1e-6, 1e-4)
    is_same &= np.isclose(spectra.distance, header.get("gcarc", np.nan), 1e-6, 1e-4)
    return str(spectra.names[is_same][0]) if is_same.any() else ""


def _unculled(
    folder: Path,
    spectra: Spectra,
    singles: Collection[str],
    named: Sequence[Path],
    remarks: Remarks,
) -> set[str]:
    """The events among the ``singles`` whose traces are ``named`` or, if none is, are still there."""
    present = {p: name or recorded_event(p, spectra) for p, name in single_traces(folder).items()}
    if not named:
        return set(present.values() or singles)
    kept = {present.get(path, "") for path in named}
    if renamed := [p.name for p, name in present.items() if name not in (*kept, p.stem)]:
        remarks.warnings.append(
            f"path does not name the renamed traces {some_of(renamed)}, so their records are left "
            "out of the joint deconvolution too"
        )
    return kept


def _joint(
    path: Path, spectra: Spectra, gauss: float, screen: Screen, keys: Mapping[str, Any]
) -> EventReceiverFunctions:
    """Of the records that the table's keys select."""
    remarks = screen.remarks
    screen.select(spectra.distance, spectra.back_azimuth, spectra.dates, keys)
    events = both_bands(spectra.subset(screen.keep), gauss)
    if events is None:
        raise InputError(f"{path}: no record that is selected holds a P wave above its noise")
    remarks.notes.append(joint_note(events))
    # Soft sediment delays the first pulse, whose side lobe then lies at time zero.
    stack = (events.shares @ events.amplitude)[(events.time > -0.01) & (events.time < 1.5)]
    if -stack[0] > 1.5 * max(stack.max(), 0):
        text = f"{path}: direct P is negative in the joint deconvolution."
        remarks.doubts.append(Flag("wrong_polarity", text, "Check the sensor's orientation."))
    return events


def read_band(
    paths: list[Path],
    folder: Path,
    remarks: Remarks,
    joint: bool = True,
    exclude: Sequence[str] = (),
    **keys: Any,
) -> tuple[EventReceiverFunctions, dict[str, Any]]:
    """The single events of one table, with any joint deconvolution that lies beside their folder.

    The patterns of ``exclude`` are relative to ``folder``.
    """
    is_alone = [path.name for path in paths] == [NAME]  # no record was good enough to stand alone
    path = paths[0] if is_alone else paths[0].parent.parent / NAME
    is_beside = {file.parent for file in paths} == {path.with_name("radial")}
    if not (is_alone or (joint and is_beside and path.exists())):
        if joint and path.exists() and event_of(paths[0]):
            remarks.notes.append(f"{NAME} is not used, since the traces are not those in radial/")
        return read_events(without_excluded(paths, exclude, folder, remarks)[0], remarks, **keys)
    spectra, is_single, gauss = read_spectra(path)
    remarks.sources.add(path.absolute())
    names = spectra.names.tolist()
    kept, excluded = without_excluded(paths, exclude, folder, remarks, names)
    events, site = None, dict[str, Any]()
    if kept and not is_alone:
        # Faults of the single traces cast no doubt on a result that does not fit them.
        singles = replace(remarks, doubts=[])
        events, site = read_events(kept, singles, **keys)
        for flag in singles.doubts:
            remarks.doubt_or_warn(flag, events.phase != "P")
        if events.phase != "P":
            return events, site
    screen = Screen(str(path), names, remarks)
    screen.keep &= ~np.isin(names, list(excluded))
    own = _unculled(path.parent, spectra, names, [] if is_alone else paths, remarks)
    is_culled = is_single & ~np.isin(names, list(own))
    screen.drop(is_culled, f"of {NAME} whose own receiver functions are not named", "path", True)
    together = _joint(path, spectra, gauss, screen, keys)
    return (checked(with_joint(events, together)) if events else together), site
