"""Dip and anisotropy from raw records with real noise. The truth is from the rays of tests/tilted.py.

    python benchmarks/tilted_earths.py [--tuning] [--count N] [--prior NAME] [--label NAME]

Seventy real vertical records of u15a pass through each earth's R/Z and T/Z. Half of each event's real
transverse is added to both, with a sign for each 30° of back-azimuth. The default seeds are kept apart.
--count is that of the flat earths, and the other kinds have fewer. Each station that takes `azimuthal` is
timed under `continental` too.
"""

from functools import cache, partial

from common import DATA, OUT, inverted, need_shared, resumable, seconds, table  # isort: skip
import csv

import earths
import numpy as np
import obspy
import real_noise
import tilted
from obspy.geodetics import gps2dist_azimuth, locations2degrees
from real_earths import arguments, judged, show

import mcinv
from mcinv.formats.traces.conventions import first_arrival
from mcinv.forward import LayeredModel

KINDS = "flat", "dipping", "anisotropic", "both", "plunging", "tilted basement", "one side"
EVERY = 1, 2, 2, 2, 3, 3, 3  # flat earths, for each one of a kind
KEPT_APART, EVENTS = 10_500, 70
PERIODS = {"moho_dip": 0, "moho_dip_direction": 360, "split_time": 0, "fast_axis": 180}


def earth(kind, rng):
    """The mean model; its layers, their stiffnesses and their tops' normals; and the truth of its tilt."""
    base = earths.earth("dipping Moho", rng)
    moho, upper, ratio = base.depths[1], rng.uniform(0.35, 0.65), base.vp[0] / base.vs[0]
    cover = rng.uniform(1, 2.5) if kind == "tilted basement" else 0
    vs = np.array([rng.uniform(2, 2.7), rng.uniform(3.4, 3.6), rng.uniform(3.65, 3.9)])
    vp = vs * (ratio + np.array([0.08, -0.015, 0.015]))
    top = np.column_stack(
        [[cover, upper * moho - cover, (1 - upper) * moho], vp, vs, earths.density_of(vp)]
    )
    top = top[top[:, 0] > 0]
    rows = np.vstack([top, np.column_stack([base.thickness, base.vp, base.vs, base.density])[1:]])
    qs = np.append(np.full(len(top), base.qs[0]), base.qs[1:])
    model = LayeredModel(*rows.T, 2.25 * qs, qs, len(top), len(top) - 2)
    layers, truth = rows[: len(top) + 1], {"moho_dip": 0.0, "split_time": 0.0}
    normals, percent = [tilted.interface()] * len(layers), np.zeros(len(layers))
    towards, trend, plunge = rng.uniform(0, 360), rng.uniform(0, 360), 0.0
    if kind in ("dipping", "both", "one side"):
        truth |= {"moho_dip": rng.uniform(6, 20), "moho_dip_direction": towards}
        normals[-1] = tilted.interface(truth["moho_dip"], towards)
    if kind in ("anisotropic", "both"):
        inside = slice(rng.integers(2), 2)
        truth |= {"split_time": rng.uniform(0.3, 0.8), "fast_axis": trend % 180}
        percent[inside] = 100 * truth["split_time"] / np.sum(top[inside, 0] / top[inside, 2])
    if kind == "plunging":
        percent[1], plunge = rng.uniform(5, 12), rng.uniform(25, 60)
    if kind == "tilted basement":
        normals[1] = tilted.interface(rng.uniform(8, 20), towards)
    media = [
        tilted.stiffness(*row[1:], p, trend, plunge) for row, p in zip(layers, percent, strict=True)
    ]
    return model, (layers, media, normals), truth


@cache
def earthquakes():
    """Those of u15a, each with its back-azimuth."""
    with (DATA / "u15a/events.csv").open() as file:
        return [
            (e, gps2dist_azimuth(*real_noise.U15A, *real_noise.epicentre(e))[1])
            for e in csv.DictReader(file)
        ]


def station(folder, seed):
    kind, rng = KINDS[seed % len(KINDS)], np.random.default_rng(seed)
    model, solid, truth = earth(kind, rng)
    side, signs = rng.choice([135, 240, 310]), rng.choice([-0.5, 0.5], (12, 2, 1))
    stream, lines = obspy.Stream(), ["time,latitude,longitude,depth"]
    for index in rng.permutation(len(earthquakes())):
        event, angle = earthquakes()[index]
        if len(lines) > EVENTS or (kind == "one side" and abs(angle - side) > 40):
            continue
        record, depth = (
            obspy.read(DATA / "u15a/waveforms" / event["file"]),
            max(float(event["depth_km"]), 0),
        )
        z, t = (record.select(component=c) for c in "ZT")
        ray = first_arrival(
            float(locations2degrees(*real_noise.U15A, *real_noise.epicentre(event))), depth, "P"
        )
        if not (ray and z and t and z[0].stats.npts == t[0].stats.npts):
            continue
        vertical, step, count = z[0].data - z[0].data.mean(), z[0].stats.delta, z[0].stats.npts
        omega = 2 * np.pi * np.fft.rfftfreq(2 * count, step)
        ratios = tilted.spectra(tilted.arrivals(*solid, ray[1], angle), angle, omega)
        level = np.fft.irfft(ratios * np.fft.rfft(vertical, 2 * count))[:, :count]
        header = {"station": "REAL", "starttime": z[0].stats.starttime, "delta": step}
        for name, data in zip(
            "ZRT", [vertical, *(level + signs[int(angle // 30)] * t[0].data)], strict=True
        ):
            stream += obspy.Trace(np.float64(data), header | {"channel": f"BH{name}"})
        lines.append(
            ",".join([event["origin_time"], event["latitude"], event["longitude"], str(depth)])
        )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "events.csv").write_text("\n".join(lines))
    place = dict(zip(("latitude", "longitude"), real_noise.U15A, strict=True))
    made = mcinv.compute_receiver_functions(
        stream, folder, events=folder / "events.csv", jobs=1, **place
    )
    earths.finish(folder, made.station_file.read_text(), kind, model, rng, **truth)


def invert(given, seed):
    folder = OUT / "tilted" / str(seed)
    if not (folder / "truth.json").exists():
        station(folder, seed)
    result = judged(folder, given, seed)
    if "moho_dip" in result.get("found", {}):
        result["flat"] = inverted(mcinv.read_station(folder), "continental", seed=seed)
    return result


def choosing(seed):
    """The CPU time, in s, that choosing the prior adds to setting up a station."""
    found = mcinv.read_station(OUT / "tilted" / str(seed))
    chosen, named = (
        seconds(partial(mcinv.log_posterior, found, prior), 1) for prior in (None, "continental")
    )
    return chosen - named


def is_held(result, name):
    item, truth, period = result["found"][name], result["truth"][name], PERIODS[name] or np.inf
    return (truth - item["q05"]) % period <= (item["q95"] - item["q05"]) % period


def tilt_row(kind, results):
    own = [r for r in results if r["truth"]["kind"] == kind]
    tilted_ones = [r for r in own if "moho_dip" in r.get("found", {})]
    sure = (
        sum(r["probabilities"][key] > 0.9 for r in tilted_ones) for key in ("dip", "anisotropy")
    )
    held = ([is_held(r, name) for r in tilted_ones if r["truth"].get(name)] for name in PERIODS)
    times = [r["seconds"] / r["flat"]["seconds"] for r in tilted_ones if r["converged"]]
    return (
        kind,
        len(own),
        len(tilted_ones),
        *sure,
        *(f"{sum(h)} of {len(h)}" if h else "" for h in held),
        "{:.1f} ({:.1f})".format(*np.quantile(times or [np.nan], [0.5, 1])),
    )


if __name__ == "__main__":
    given = arguments(__doc__, 24).parse_args()
    need_shared()
    seeds = [
        KEPT_APART * (not given.tuning) + len(KINDS) * i + k
        for i in range(given.count)
        for k, every in enumerate(EVERY)
        if i % every == 0
    ]
    results = resumable(f"tilted_earths-{given.label}-{given.prior}", partial(invert, given), seeds)
    headings = (
        "Earth",
        "Stations",
        "Took azimuthal",
        "Sure of a dip",
        "Sure of anisotropy",
        *PERIODS,
        "Time over the flat prior's: median (most)",
    )
    table(headings, (tilt_row(kind, results) for kind in KINDS))
    show(results, {kind: [kind] for kind in KINDS} | {"All": KINDS})
    flat = [(s, r) for s, r in zip(seeds, results, strict=True) if r["truth"]["kind"] == "flat"]
    share = np.median([choosing(seed) / result["seconds"] for seed, result in flat[:10]])
    print(f"Choosing the prior is a median of {share:.1%} of a flat station's inversion.")
