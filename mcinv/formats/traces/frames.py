"""Whether receiver functions are of P or of S, and whether they were rotated to Z and R or to L and Q."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcinv.data.rotation import UNKNOWN_ANGLE, usual_incidence
from mcinv.errors import Flag, InputError, Remarks
from mcinv.forward.model import FloatArray
from mcinv.forward.plane_wave import Incident

from .conventions import Convention
from .foreign import from_psv, usual_scale
from .sac import Trace, is_sac, of_one_kind, passing, read_traces

_CONVERSIONS = 2.0, 9.0  # s from the direct wave, in which that of the Moho arrives


class Frame(NamedTuple):
    phase: Incident
    rotation: str

    def __str__(self) -> str:
        return f"{self.response}/{self.source} of {self.phase}".replace("V", "SV")

    @property
    def response(self) -> str:
        return self.rotation.replace("S", "")[self.phase == "P"]

    @property
    def source(self) -> str:
        return self.rotation.replace("S", "")[self.phase == "S"]


RADIAL = Frame("P", "ZR")


def component_of(trace: Trace) -> str:
    """R, Q, T and so on: from the channel, the file's suffix, or the direction of the component."""
    channel = str(trace.header.get("kcmpnm", "")).upper()
    if channel.startswith(("TRANS", "TANG")) or channel in ("RFH", "SH"):
        return "T"
    if channel in ("RFV", "SV", "RFP"):
        return channel[-1]
    if channel.endswith(tuple("RQTZL")) and not channel.startswith("RADIAL"):
        return channel[-1]
    if not channel and trace.source.endswith((".eqt", ".itt")):
        return "T"
    turn = trace.header.get("cmpaz", np.nan) - trace.header.get("baz", np.nan)
    return "T" if not channel and abs(turn % 180 - 90) < 1 and trace.header["cmpaz"] else "R"


def _labelled_phase(trace: Trace) -> str:
    """The rf package names it in kuser1, and seispy and mcinv in ka."""
    label = trace.header.get("kuser1" if trace.header.get("kuser0") == "rf" else "ka", "")
    return "S" if re.fullmatch("S|SKS|ScS", label) else "P" * (label in ("P", "PP", "PKP", "Pdiff"))


def frame_of(trace: Trace, keys: Mapping[str, Any]) -> Frame:
    """By its headers and, where they do not tell, by the station file's ``keys``."""
    component, labelled = component_of(trace), _labelled_phase(trace)
    phase = keys.get("phase") or labelled or "P"
    if labelled and labelled != phase:
        raise InputError(
            f'{trace.source}: its header says it is of {labelled}, but phase is "{phase}"'
        )
    # Programs that know only one frame call every response radial.
    named = {"L": "LQ", "Q": "LQ", "Z": "ZR", "V": "PSV", "P": "PSV"}.get(component)
    if trace.header.get("kuser0") == "rf" and component == "R":
        named = "ZR"
    implied = "PSV" if keys.get("surface_velocities") else "LQ" if keys.get("incidence") else "ZR"
    rotation = keys.get("rotation") or named or implied
    if named and named != rotation:
        raise InputError(
            f'{trace.source}: it is component {component}, but rotation is "{rotation}"'
        )
    for key, owner in ("incidence", "LQ"), ("surface_velocities", "PSV"):
        if keys.get(key) and rotation != owner:
            raise InputError(f"{trace.source}: it is rotated to {rotation}, so it takes no {key}")
    return Frame("S" if phase == "S" else "P", rotation)


def is_source(trace: Trace, frame: Frame) -> bool:
    """Whether it is the component that the others were divided by."""
    is_named = frame.source != "R" or trace.header.get("kuser0") == "rf"
    return component_of(trace) == frame.source and is_named


def as_response(trace: Trace, keys: Mapping[str, Any]) -> Trace:
    """The trace, with its ``frame`` and ``phase`` among its headers."""
    frame, component = frame_of(trace, keys), component_of(trace)
    if component == "T":
        raise InputError(f"{trace.source}: this is transverse, not radial")
    if is_source(trace, frame):
        hint = '; for S receiver functions, set phase = "S"' * (frame.phase == "P")
        raise InputError(
            f"{trace.source}: this is component {component}, but {frame} needs {frame.response}{hint}"
        )
    if trace.header.get("kuser0") == "rf" and trace.header.get("kuser2"):
        raise InputError(
            f"{trace.source}: it is corrected for moveout, so its times are not its slowness's"
        )
    return replace(trace, header={**trace.header, "frame": frame, "phase": frame.phase})


def responses(
    traces: list[Trace], keys: Mapping[str, Any], remarks: Remarks
) -> tuple[list[Trace], list[Trace]]:
    """The receiver functions, all in one frame; and the traces of their source, here or in files beside."""
    sources = []
    for trace in traces:
        with suppress(InputError):
            sources += [trace] * is_source(trace, frame_of(trace, keys))
    others = [trace for trace in traces if trace not in sources]
    if sources and others:
        remarks.notes.append(f"{len(sources)} traces of the source component are not fitted")
    found = passing(others or traces, lambda trace: as_response(trace, keys), remarks)
    way_out = "give each kind its own [[receiver_functions]] table"
    found = of_one_kind(found, lambda t: t.header["frame"], "this is {}", way_out, remarks)
    frame = found[0].header["frame"]
    for trace in () if sources else found[:40]:
        name = re.sub(rf"(?<=[._H]){frame.response}(?=(\.\w+)?$)", frame.source, trace.source)
        path = Path(re.sub(r"\bradial(?=[/\\][^/\\]*$)", "vertical", name))
        with suppress(InputError):
            if str(path) != trace.source and is_sac(path):
                sources += read_traces(path)
    return found, sources


class Turn(NamedTuple):
    """For each trace, in degrees: the ``incidence`` by which its response is turned, and that of its ``source``.

    ``error`` is common to them. ``factor`` makes the trace a Q/L or L/Q, and ``across`` its transverse a T/Z.
    """

    incidence: FloatArray
    source: FloatArray
    error: float
    factor: FloatArray
    across: FloatArray


def turn_of(
    source: str,
    frame: Frame,
    slowness: FloatArray,
    stated: Sequence[float | None],
    keys: Mapping[str, Any],
    remarks: Remarks,
) -> Turn:
    if frame.rotation == "PSV":
        factor, across, i, j, error = from_psv(source, frame.phase, slowness, keys, remarks)
        return Turn(i if frame.phase == "P" else j, j, error, factor, across)
    angles, error = 0 * slowness, 0.0
    if frame.rotation == "LQ":
        angles, error = _angles(source, frame, slowness, stated, keys.get("incidence"), remarks)
    return Turn(angles, angles, error, np.ones(slowness.size), 1 / np.cos(np.radians(angles)))


def _angles(
    source: str,
    frame: Frame,
    slowness: FloatArray,
    stated: Sequence[float | None],
    given: float | None,
    remarks: Remarks,
) -> tuple[FloatArray, float]:
    """Each trace's angle of L, and their common error, in degrees."""
    known = np.array(stated, float)
    if given is not None:
        if np.nanmax(np.abs(known - given), initial=0) > 0.5:
            remarks.warnings.append(
                f"{source}: incidence = {given:g} replaces the angles in the headers"
            )
        return np.full(slowness.size, given), 0.0
    if np.all((known >= 0) & (known <= 60)):
        return known, 0.0
    remarks.warnings.append(
        f"{source}: the files do not hold the angle of L, so an inversion infers it, and the direct "
        "wave says nothing of the velocities; set incidence if you know it"
    )
    return usual_incidence(frame.phase, slowness), UNKNOWN_ANGLE


def stated_angle(trace: Trace, convention: Convention) -> float | None:
    return trace.header.get(convention.incidence)


def _is_unreversed(time: FloatArray, stack: FloatArray) -> bool:
    """Sp and the multiple SsPmP have opposite times and signs, and Sp is the nearer to direct S.

    Where sediment hides both, its ringing tells, for that can only follow direct S.
    """
    early, late = (stack[np.abs(time - t) < 7] for t in (-18, 18))
    stack = np.nan_to_num(stack)
    if early.size and late.size and late.std() > max(4 * early.std(), 0.05 * np.abs(stack).max()):
        return True
    before, after = (time > -11) & (time < -2), (time > 2) & (time < 20)
    if not before.any():
        return False
    trough, peak = -stack[before].min(), stack[after].max()
    near, far = -time[before][stack[before].argmin()], time[after][stack[after].argmax()]
    others = stack[before | (after & (time < near + 0.5))].max()
    return bool(far > 1.15 * near and trough > 0.5 * peak and others < 0.6 * min(trough, peak))


def is_negative(time: FloatArray, stack: FloatArray) -> bool:
    """Whether the crust's conversions are so on the whole."""
    early = np.nan_to_num(stack[(time > _CONVERSIONS[0]) & (time < _CONVERSIONS[1])])
    return bool(early.size and -early.min() > 1.5 * early.max() and early.sum() < 0)


def free_scale(
    source: str, frame: Frame, time: FloatArray, stack: FloatArray, direct: float, remarks: Remarks
) -> float:
    """``usual_scale``. Programs differ in the sign of Sp, so that is free too."""
    is_flipped = frame.phase == "S" and is_negative(time, stack)
    remarks.warnings += [
        f"{source}: the Moho's Sp is negative, so the free scale is taken as negative"
    ] * is_flipped
    return (
        usual_scale(source, time, stack, direct if frame == RADIAL else None) * (-1) ** is_flipped
    )


def check_polarity(
    source: str, frame: Frame, time: FloatArray, stack: FloatArray, remarks: Remarks
) -> None:
    """With no direct pulse to go by, the conversions of the crust must on the whole be positive."""
    if frame.phase == "S" and _is_unreversed(time, stack):
        text = "the Moho's Sp is negative and before time zero, as when just deconvolved."
        advice = "Reverse the traces' time and sign."
    elif is_negative(time, stack):
        text = "the largest conversion of the crust is negative."
        how = ", with time and sign reversed" * (frame.phase == "S")
        advice = (
            f"Check that the traces are {frame}{how}, so that the Moho's is "
            f'positive; else set polarity = "flipped".'
        )
    else:
        return
    remarks.doubts.append(Flag("wrong_polarity", f"{source}: {text}", advice))
