"""Our receiver functions beside the rf package's, and the cost of a month of noise."""

import tempfile
import time
from pathlib import Path

from common import DATA, need_shared, run, table  # isort: skip

import numpy as np
from obspy import Trace, UTCDateTime
from rf import RFStream
from rf.deconvolve import deconv_iterative, deconv_waterlevel
from seismograms import noise_days

from mcinv.data.filters import band_passed
from mcinv.errors import Remarks
from mcinv.formats.traces.receiver_functions import time_axis
from mcinv.processing import archive, catalogue, records, site
from mcinv.processing.deconvolution import Deconvolution
from mcinv.processing.presets import RF_PRESETS, RfRecipe, recipe_from
from mcinv.processing.receiver_functions import deconvolve

RATE, GAUSS, LAGS = 20, 2.5, np.arange(-200, 1201)
WIDTH = GAUSS / np.pi / np.sqrt(2)  # the rf package's measure of the same Gaussian
STATIONS = {
    "u15a": ("waveforms/*", "events.csv", None, 36.428, -112.2915),
    "pb01": ("*.mseed", "example_events.xml", DATA / "pb01/example_inventory.xml", None, None),
}
METHODS = {
    "iterative": (
        lambda solver, r: solver.iterative(r),
        lambda r, z: deconv_iterative([r], z, RATE, 10, WIDTH, normalize=None)[0][0],
    ),
    "water level": (
        lambda solver, r: solver.water_level(r, 0.01),
        lambda r, z: (
            deconv_waterlevel([r], z, RATE, 0.01, WIDTH, 10, nfft=2 * r.size, normalize=None)[
                0
            ].real
        ),
    ),
}


def windows(name):
    """Radial and vertical of every event that passes the checks of range and signal."""
    pattern, events, *where = STATIONS[name]
    pieces, _ = archive.index(sorted((DATA / name).glob(pattern)), None, Remarks())
    place, recipe = site.find_site(pieces, *where, Remarks()), RfRecipe()
    for event in catalogue.find_events(DATA / name / events, pieces, Remarks())[0]:
        try:
            motion = records.cut(event, pieces, place, recipe, RATE, "ZR").window(recipe.window)
        except archive.UnusableError:
            continue
        yield [band_passed(motion[c], 1 / RATE, (0.03, 200), 2) for c in "RZ"]


def against_rf():
    for name in STATIONS:
        pairs = list(windows(name))
        for method, (ours, theirs) in METHODS.items():
            ours(Deconvolution(pairs[0][1], 1 / RATE, GAUSS, LAGS), pairs[0][0])
            clock = [time.process_time()]
            a = [ours(Deconvolution(z, 1 / RATE, GAUSS, LAGS), r) for r, z in pairs]
            clock.append(time.process_time())
            b = [theirs(r, z) for r, z in pairs]
            mine, other = np.diff([*clock, time.process_time()])
            alike = [np.corrcoef(x[100:800], y[100:800])[0, 1] for x, y in zip(a, b, strict=True)]
            yield name, method, len(pairs), f"{np.median(alike):.3f}", f"{other / mine:.1f}"


def turned(phase, pattern, events, inventory):
    """Q/L or L/Q of pb01. The rf package rotates, mirrors and deconvolves the same filtered window."""
    pieces, _ = archive.index(sorted((DATA / "pb01").glob(pattern)), None, Remarks())
    place = site.find_site(pieces, inventory, None, None, Remarks())
    lenient, pairs = {"min_snr": 0, "max_noise": 99} if phase == "S" else {}, []
    recipe = recipe_from(RF_PRESETS, "default", {"phase": phase, "rotation": "LQ", **lenient})
    for event in catalogue.find_events(events, pieces, Remarks())[0]:
        try:
            record = records.cut(event, pieces, place, recipe, RATE, "ZR")
            ours = deconvolve(record, recipe)
        except archive.UnusableError:
            continue
        parts = record.window(recipe.window)
        z, r, t = (band_passed(parts[c], 1 / RATE, (0.03, 200), 2) for c in "ZRT")
        start = max(recipe.window[0], record.time[0])
        stats = {"sampling_rate": RATE, "back_azimuth": 180, "inclination": ours.header["user8"]}
        stream = RFStream(
            [
                Trace(x, stats | {"channel": f"BH{c}", "onset": UTCDateTime(-start)})
                for c, x in zip("ZNE", (z, r, t), strict=True)
            ]
        )
        whole, width = (start, start + z.size / RATE, 0), recipe.gauss / np.pi / np.sqrt(2)
        stream.rf(phase, deconvolve="iterative", gauss=width, winsrc=whole)
        (other,) = stream.select(component=(name := "Q" if phase == "P" else "L"))
        lags = other.times() - (other.stats.onset - other.stats.starttime)
        time = time_axis(recipe.gauss)
        part = (time > -5) & (time < 30)
        sign = 1 if phase == "P" else -1  # it reverses only the time
        pairs.append([ours.traces[name][part], sign * np.interp(time[part], lags, other.data)])
        yield phase, event.name, float(np.corrcoef(*pairs[-1])[0, 1])
    yield phase, "their stack", float(np.corrcoef(*np.mean(pairs, axis=0))[0, 1])


def noise(folder):
    raw = noise_days(folder, None, days=30, hours=24)
    for days, pattern in (3, "00[0-2].*"), (30, "*"):
        _, cpu, memory = run(
            "autocorr", "noise", raw / pattern, "-o", folder / str(days), "--jobs", 1
        )
        yield days, cpu, f"{memory:.0f}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        table(
            ["Days of three-component 20 Hz noise", "CPU time (s)", "Memory (MB)"],
            noise(Path(scratch)),
        )
    need_shared()
    table(["Station", "Method", "Events", "Median correlation", "Times faster"], against_rf())
    found = turned("P", "*.mseed", DATA / "pb01/example_events.xml", STATIONS["pb01"][2])
    table(["Phase", "Event", "Correlation"], [*found, *turned("S", "s-waves/*", None, None)])
