"""The real stations under the defaults, and whether halves of their events agree. Name stations to run only those."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from common import DATA, in_parallel, need_shared, table  # isort: skip

import numpy as np
from support import ECUADOR, STATIONS, ecuador_station, real_station, write

import mcinv
from mcinv.reduction.halves import halves


def invert(station):
    result = mcinv.invert(station, jobs=1)
    return result["moho_depth"].mean(), result["moho_depth"].std(), result._summary


def others(folder):
    """The stations that come as raw records, or with no dispersion."""
    raw = {
        "events": DATA / "u15a/events.csv",
        "latitude": 36.428,
        "longitude": -112.2915,
        "jobs": 1,
    }
    records = DATA / "u15a/waveforms"
    mcinv.compute_receiver_functions(
        records, folder / "u15a", dispersion=DATA / "u15a/phase.txt", **raw
    )
    bands = "".join(
        f"[[receiver_functions]]\npath = '{path}'\n" for path in sorted(DATA.glob("oplo/*.h5"))
    )
    return {"u15a": folder / "u15a", "oplo": write(folder, "oplo.toml", bands)}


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


def row(name, mean, sd, info):
    codes = [flag.code for flag in info.verdict if flag.bears_on("moho_depth")]
    sediment = "{mean:.2f} ± {sd:.2f}".format(**info.parameters["z2p5"])
    families = [
        "{mean:.1f} ± {sd:.1f}".format(**f["parameters"]["moho_depth"]) for f in info.families
    ]
    moho = " or ".join(families) if "rival_mohos" in codes else f"{mean:.1f} ± {sd:.1f}"
    misfits = {
        key: round(fit["rms_misfit"], 3) for key, fit in info.fits.items() if "waveform" in key
    }
    return (
        name,
        moho,
        sediment,
        info.extras["moho_support"]["log_bayes_factor"],
        ", ".join(codes),
        misfits,
    )


if __name__ == "__main__":
    need_shared()
    chosen = sys.argv[1:]
    with tempfile.TemporaryDirectory() as scratch:
        if not chosen:
            anisotropy(Path(scratch))
        paths = {name: real_station(name, Path(scratch)) for name in STATIONS} | others(
            Path(scratch)
        )
        paths |= {name: ecuador_station(name, Path(scratch)) for name in ECUADOR}
        stations = {
            name: mcinv.read_station(path)
            for name, path in paths.items()
            if name in (chosen or paths)
        }
    if not chosen:
        table(
            ["Station", "Halved by", "Moho of one (km)", "Of the other", "Apart, in sd"],
            halved(stations),
        )
    results = zip(stations, in_parallel(invert, stations.values()), strict=True)
    headings = (
        "Station",
        "Moho (km)",
        "z2p5 (km)",
        "ln Bayes factor for a Moho",
        "Flags on the Moho",
        "rms misfits",
    )
    table(headings, (row(name, *result) for name, result in results))
