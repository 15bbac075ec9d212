"""Where a station's receiver functions came from, as a result stores it for its methods."""

from contextlib import suppress
from typing import Any

from mcinv.data.station import Station, remarks_of
from mcinv.errors import InputError
from mcinv.formats.results.stored import ProcessingLog
from mcinv.processing.orientation import Epoch


def provenance(station: Station) -> dict[str, Any]:
    """The events that are fitted, and what the log of ``mcinv rf`` says if that made them."""
    bands, found = (*station.receiver_functions, *station.s_receiver_functions), dict[str, Any]()
    for band in bands:
        fitted = band.joint or band
        counts = {"fitted": len(fitted), "is_joint": bool(band.joint or band.high_band)}
        found.setdefault("events", []).append(
            {"phase": band.phase, "gauss": float(fitted.gauss), **counts}
        )
    traces = (path for path in remarks_of(station).sources if path.suffix in (".sac", ".nc"))
    folders = {path.parent.parent if path.suffix == ".sac" else path.parent for path in traces}
    for folder in sorted(folders) if station.receiver_functions else ():
        with suppress(InputError):
            log = ProcessingLog.read(folder / "rf.json")
            found["processing"] = {
                "settings": {"rotation": "ZR", "reorient": False, "min_magnitude": 0}
                | log.settings,
                "events": len(log.events or log.accepted),
                "accepted": len(log.accepted),
                "excluded": len(log.excluded or ()),
                "is_joint": found["events"][0]["is_joint"],
                "turned": [epoch for epoch in log.orientation or () if Epoch(**epoch).is_wrong],
                "networks": log.networks or [],
            }
    return found
