"""The real stations under the defaults, and whether halves of their events agree."""

import tempfile
from dataclasses import replace
from pathlib import Path

from common import DATA, in_parallel, need_shared, table  # isort: skip

import numpy as np
from support import STATIONS, real_station, write

import mcinv
from mcinv.stacking.halves import halves

ECUADOR = "8G_EC01", "8G_EC07", "8G_EC13", "8G_EC16", "8G_EC18", "EC_CHSH", "EC_GGPC", "EC_VCES"


def invert(station):
    result = mcinv.invert(station, jobs=1)
    return result["moho_depth"].mean(), result["moho_depth"].std(), result._summary


def halved(stations):
    for name in "h55a", "snu":
        (events,) = stations[name].receiver_functions
        for key, first in halves(events):
            parts = [
                replace(stations[name], receiver_functions=(events.subset(k),))
                for k in (first, ~first)
            ]
            (a, a_sd, _), (b, b_sd, _) = in_parallel(invert, parts)
            yield (
                name,
                key,
                f"{a:.2f} ± {a_sd:.2f}",
                f"{b:.2f} ± {b_sd:.2f}",
                f"{abs(a - b) / np.hypot(a_sd, b_sd):.1f}",
            )


if __name__ == "__main__":
    need_shared()
    with tempfile.TemporaryDirectory() as scratch:
        paths = {name: real_station(name, Path(scratch)) for name in STATIONS}
        for name in ECUADOR:
            text = f"receiver_functions.path = '{DATA}/ecuador/*/{name}_5.0.i.eqr'"
            paths[name] = write(Path(scratch), f"{name}.toml", text)
        stations = {name: mcinv.read_station(path) for name, path in paths.items()}
    table(
        ["Station", "Halved by", "Moho of one (km)", "Of the other", "Apart, in sd"],
        halved(stations),
    )
    table(
        ["Station", "Moho (km)", "Proposals", "Gain of the Moho", "Why it is not reliable"],
        (
            (
                name,
                f"{mean:.1f} ± {sd:.1f}",
                info.sampling["proposals"],
                info.extras["moho_gain"],
                " ".join(info.reasons),
            )
            for name, (mean, sd, info) in zip(
                stations, in_parallel(invert, stations.values()), strict=True
            )
        ),
    )
