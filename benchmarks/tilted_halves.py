"""Whether the odd and the even events of three real stations agree under `azimuthal`."""

from dataclasses import replace

from common import DATA, OUT, inverted, need_shared, resumable, table  # isort: skip

import numpy as np
from real_noise import U15A
from support import real_station, write

import mcinv

NAMES = "moho_depth", "crust_vpvs", "moho_dip", "split_time"
STATIONS, FOLDER = ("u15a", "q20a", "mmpy"), OUT / "tilted_halves"


def station(name):
    if name == "q20a":
        return real_station(name, FOLDER)
    if name == "mmpy":
        keys = f"path = '{DATA}/mmpy/radial/*.sac'\nband = [0, 2.5]\namplitude = 'free'"
        return write(FOLDER, "mmpy.toml", f"[receiver_functions]\n{keys}")
    if not (FOLDER / "u15a/rf.json").exists():
        raw = {"events": DATA / "u15a/events.csv", "dispersion": DATA / "u15a/phase.txt"}
        raw |= {"latitude": U15A[0], "longitude": U15A[1]}
        mcinv.compute_receiver_functions(DATA / "u15a/waveforms", FOLDER / "u15a", jobs=1, **raw)
    return FOLDER / "u15a"


def invert(item):
    name, half = item
    found = mcinv.read_station(station(name))
    (events,) = found.receiver_functions
    events = events.joint or events
    found = replace(found, receiver_functions=[events.subset(np.arange(len(events)) % 2 == half)])
    return inverted(found, "azimuthal")


def cells(result):
    yield from ("{mean:.3g} ± {sd:.2g}".format(**result["found"][name]) for name in NAMES)
    yield from (result["probabilities"][key] for key in ("dip", "anisotropy"))
    yield from (", ".join(result["codes"]), result["seconds"])


if __name__ == "__main__":
    need_shared()
    for name in STATIONS:
        station(name)
    items = [(name, half) for name in STATIONS for half in (0, 1)]
    results = zip(items, resumable("tilted_halves", invert, items), strict=True)
    headings = "Station", "Events", *NAMES, "P(dip)", "P(anisotropy)", "Flags", "CPU time (s)"
    table(headings, ((*item, *cells(result)) for item, result in results))
