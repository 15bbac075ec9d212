"""The real stations under the defaults, and whether halves of their events agree."""

import tempfile
from dataclasses import replace
from pathlib import Path

from common import DATA, in_parallel, need_shared, table  # isort: skip

import numpy as np
from support import ECUADOR, STATIONS, ecuador_station, real_station, write

import mcinv
from mcinv.stacking.halves import halves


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


def anisotropy(folder):
    """The published model has a fixed Vp/Vs."""
    curves = "".join(
        f"[[dispersion]]\npath = '{DATA}/alaska/64N148W.{wave}.txt'\nwave = '{wave}'\n"
        for wave in ("rayleigh", "love")
    )
    for bounds in "", "crust_vpvs = 1.75":
        path = write(folder, "64N148W.toml", f"{curves}[prior]\n{bounds}")
        print(mcinv.compare(path, ["anisotropic", "continental"]), end="\n\n")


if __name__ == "__main__":
    need_shared()
    with tempfile.TemporaryDirectory() as scratch:
        anisotropy(Path(scratch))
        paths = {name: real_station(name, Path(scratch)) for name in STATIONS}
        paths |= {name: ecuador_station(name, Path(scratch)) for name in ECUADOR}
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
