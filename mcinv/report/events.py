"""events.html: a page on which to look through a station's records, and to exclude some."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.observations import EventReceiverFunctions
from mcinv.formats.files import write_file
from mcinv.formats.traces.frames import Frame
from mcinv.forward.model import FloatArray
from mcinv.processing.archive import Rejection
from mcinv.processing.culling import REASON
from mcinv.processing.receiver_functions import Preview
from mcinv.reduction.moveout import moveout_factor

from .pages import render

_SHOWN = -5.0, 30.0  # s of a receiver function
_BLANK = -32768  # stands for a sample that the record does not reach


def _packed(rows: FloatArray) -> dict[str, Any]:
    """As 16-bit integers in base 64, with the size of the largest."""
    size = float(np.nanmax(np.abs(rows), initial=0)) or 1.0
    whole = np.nan_to_num(np.round(32767 * rows / size), nan=_BLANK).astype("<i2")
    return {"size": size, "rows": [base64.b64encode(row.tobytes()).decode() for row in whole]}


def write_events(
    path: Path,
    station: str,
    frame: Frame,
    time: FloatArray,
    previews: Sequence[Preview],
    joint: EventReceiverFunctions | None,
    rejections: Sequence[Rejection],
    excluded: Mapping[str, str],
    listed: str,
) -> None:
    """``time`` is that of the receiver functions. ``listed`` is the text of excluded.txt.

    ``excluded`` has the events that it lists, each with the name that it has there.
    """
    reasons = {
        item: reason.removeprefix(REASON)
        .removeprefix("; ")
        .removesuffix("; used in the joint deconvolution")
        for item, reason in rejections
        if not reason.startswith("a repeat")
    }
    in_joint = (
        {} if joint is None or joint.names is None else {n: i for i, n in enumerate(joint.names)}
    )
    lags, events = time[(time >= _SHOWN[0]) & (time <= _SHOWN[1])][::2], []
    for item in previews:
        reason = reasons.get(item.name, "")
        trace, weight = item.trace, float(joint is None and not reason)
        if joint and (row := in_joint.get(item.name)) is not None:
            trace, weight = joint.amplitude[row], float(joint.shares[row])
        moveout = moveout_factor("ps", item.slowness, 0.06) if frame.phase == "P" else 1
        shown = np.interp(np.where(lags > 0, lags * moveout, lags), time, trace)
        events.append(
            {
                "name": item.name,
                "listedAs": excluded.get(item.name, item.name),
                "baz": item.header["baz"],
                "distance": item.header["gcarc"],
                "magnitude": item.header["mag"] if np.isfinite(item.header["mag"]) else None,
                "slowness": item.slowness,
                "weight": weight,
                "reason": reason,
                "components": list(item.motion),
                "motion": _packed(np.array(list(item.motion.values()))),
                "trace": _packed(shown[None]),
            }
        )
    spans = {"record": previews[0].time[[0, -1]].tolist(), "trace": lags[[0, -1]].tolist()}
    data = {"events": events, "listed": listed, "suffix": ".S" * (frame.phase == "S"), **spans}
    recorded = {item.name for item in previews}
    others = sorted(row for row in rejections if row.item not in recorded)
    values = {"station": station, "frame": frame, "is_joint": joint is not None, "others": others}
    write_file(path, render("events", figures=[], data=data, **values))
