"""Raw records of a known earth, with the wavelets and the noise of real ones.

A real vertical record serves as Z. For R it is passed through the earth's R/Z, and the same event's
real transverse record is added. Another record's transverse serves as T.

Much of a station's transverse is scattering, which is the same for any choice of its events. So that
noise gets a random sign, lest it bias all the earths alike.
"""

import csv
from dataclasses import replace

import earths
import numpy as np
import obspy
from obspy.geodetics import gps2dist_azimuth, locations2degrees
from scipy.signal import fftconvolve

import mcinv
from mcinv.formats.traces.conventions import first_arrival
from mcinv.forward import LayeredModel
from mcinv.forward.plane_wave import Frequencies, rays, spectral_ratio

COVERS = "rock", "weathered rock", "old basin", "wet sediment"
KINDS = *COVERS, "Moho in dispersion only", "band-passed", "no Moho"
CRUSTS = (
    "sharp Moho",
    "3% roughness",
    "slow zone",
    "gradual Moho",
    "underplate",
    "mid-crustal interface",
)
U15A = 36.428, -112.2915


def cover(kind, rng):
    """Rows of thickness, Vp and Vs."""
    x = (np.arange(6) + 0.5) / 6
    if kind == "weathered rock":
        thickness, vs = rng.uniform(0.03, 0.15), rng.uniform(0.4, 1.0) + rng.uniform(0.3, 1.5) * x
        vp = vs * rng.uniform(1.8, 2.3)
    elif kind == "old basin":
        thickness, top = rng.uniform(2, 5), rng.uniform(1.2, 2.0)
        vs = top + (rng.uniform(2.6, 3.1) - top) * x ** rng.uniform(0.4, 0.9)
        vp = np.maximum(1.36 + 1.16 * vs, 1.7 * vs) * rng.uniform(0.98, 1.08)
    elif kind == "wet sediment":
        thickness = rng.uniform(0.3, 1.2)
        vs = 0.25 + rng.uniform(0.5, 1.0) * (x * thickness) ** rng.uniform(0.5, 0.9)
        vp = (1.36 + 1.16 * vs) * rng.uniform(0.98, 1.1)
    else:
        return np.zeros((0, 3))
    return np.column_stack([np.full(6, thickness / 6), vp, vs])


def earth(kind, rng):
    base = earths.earth(rng.choice(CRUSTS), rng)
    rows = np.column_stack([base.thickness, base.vp, base.vs, base.density, base.qs])[
        base.basement :
    ]
    top = cover(rng.choice(COVERS) if "Moho" in kind else kind, rng)
    qs = (15 + 50 * top[:, 2]) * rng.lognormal(0, 0.3)
    rows = np.vstack(
        [np.column_stack([top, np.maximum(earths.density_of(top[:, 1]), 1.7), qs]), rows]
    )
    loss = (np.arange(len(rows)) < len(top)) / rows[:, 4]
    moho = base.moho - base.basement + len(top)
    model = LayeredModel(*rows.T[:4], 2 * rows[:, 4], rows[:, 4], moho, len(top))
    return replace(model, p_loss=loss / 2, s_loss=loss)


def without_moho(model):
    """The crust gains speed evenly from its top, and reaches the mantle's at twice the Moho's depth."""
    middle, changed = model.depths + model.thickness / 2, {}
    ends = [model.basement, np.searchsorted(middle, 2 * model.depths[model.moho])]
    for name in "vp", "vs", "density":
        changed[name] = values = getattr(model, name).copy()
        values[slice(*ends)] = np.interp(middle[slice(*ends)], middle[ends], values[ends])
    return replace(model, **changed)


def real_records(data, rng, is_node):
    """The station's place; and its earthquakes, each with its vertical and its transverse trace."""
    folder = data / (f"nodal/{rng.choice(['bayan-obo', 'altyn-tagh'])}" if is_node else "u15a")
    with (folder / "events.csv").open() as file:
        events = list(csv.DictReader(file))
    if not is_node:
        chosen = [events[i] for i in rng.choice(len(events), rng.integers(25, 110), replace=False)]
        streams = [obspy.read(folder / "waveforms" / event["file"]) for event in chosen]
        pairs = [[s.select(component=c) for c in "ZT"] for s in streams]
        return U15A, [(e, z[0], t[0]) for e, (z, t) in zip(chosen, pairs, strict=True) if z and t]
    stream = obspy.read(rng.choice(sorted((folder / "waveforms").iterdir())))
    site = obspy.read_inventory(folder / "stations.xml").select(station=stream[0].stats.station)[0][
        0
    ]
    place, found = (site.latitude, site.longitude), []
    for event in events:
        origin, there = obspy.UTCDateTime(event["origin_time"]), epicentre(event)
        own = obspy.Stream([t for t in stream if 200 < t.stats.starttime - origin < 850]).copy()
        if len(own) == 3 and len({t.stats.npts for t in own}) == 1:
            own.rotate("NE->RT", back_azimuth=gps2dist_azimuth(*place, *there)[1])
            found.append((event, *(own.select(component=c)[0] for c in "ZRT")))
    turn = np.exp(-1j * sensor_angle([traces for _, *traces in found]))
    for _, _, r, t in found:
        t.data = ((r.data + 1j * t.data) * turn).imag
    return place, [(event, z, t) for event, z, _, t in found]


def sensor_angle(records):
    """From R towards T in radians, up to a half turn. A turned sensor has the real Moho on its transverse."""
    size, step = 1024, records[0][0].stats.delta
    z, r, t = np.moveaxis(
        [[np.fft.rfft(np.gradient(x.data), size) for x in traces] for traces in records], 1, 0
    )
    band = np.abs(np.fft.rfftfreq(size, step) - 0.6) < 0.45
    source = band * z.conj() / (np.abs(z) ** 2 + np.abs(r) ** 2 + np.abs(t) ** 2 + 1e-30)
    along, across = (np.fft.irfft((x * source).sum(axis=0))[: round(8 / step)] for x in (r, t))
    return np.angle(np.sum((along + 1j * across) ** 2)) / 2


def epicentre(event):
    return float(event["latitude"]), float(event["longitude"])


def radial(model, vertical, slowness, strength):
    """With the multiples at a share of their ``strength``."""
    step, size = vertical.stats.delta, 2 * round(160 / vertical.stats.delta)
    grid = Frequencies(2 * np.pi / (size * step), size // 2 + 1)
    shallow = model.above(np.array([model.depths[model.moho] + 70]))
    real, imaginary = spectral_ratio(shallow, rays(slowness), grid).reshape(2, -1)
    time = (np.arange(size) - size // 2) * step
    response = np.fft.fftshift(np.fft.irfft(real + 1j * imaginary))
    response *= 1 - (1 - strength) * (0.5 + 0.5 * np.tanh(time - 0.27 * model.depths[model.moho]))
    return fftconvolve(vertical.data - vertical.data.mean(), response)[size // 2 :][
        : vertical.stats.npts
    ]


def records(model, place, found, strength, sign=1):
    """A Stream, and the lines of its catalogue."""
    stream, lines = obspy.Stream(), ["time,latitude,longitude,depth"]
    for (event, z, t), (_, other, spare) in zip(found, found[1:] + found[:1], strict=True):
        depth = max(float(event["depth_km"]), 0)
        arrival = first_arrival(float(locations2degrees(*place, *epicentre(event))), depth, "P")
        if arrival and z.stats.npts == t.stats.npts and z.data.std() and other.data.std():
            across = np.resize(spare.data, z.stats.npts) * t.data.std() / (spare.data.std() or 1)
            motion = {
                "Z": z.data,
                "R": radial(model, z, arrival[1], strength) + sign * t.data,
                "T": across,
            }
            header = {"station": "REAL", "starttime": z.stats.starttime, "delta": z.stats.delta}
            stream.extend(
                [
                    obspy.Trace(np.float64(x), header | {"channel": f"BH{c}"})
                    for c, x in motion.items()
                ]
            )
            lines.append(
                ",".join([event["origin_time"], event["latitude"], event["longitude"], str(depth)])
            )
    return stream, lines


def truth(seed, kind):
    """The earth of ``station``, and the generator that goes on to make its data."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    return earth(kind, rng), rng


def station(folder, seed, data, kind, model=None):
    """Writes station.toml with its data, and truth.json. An odd seed has the records of a node."""
    own, rng = truth(seed, kind)
    model, is_other = model or own, kind == "band-passed"
    place, found = real_records(data, rng, seed % 2 and not is_other)
    seen = without_moho(model) if "Moho" in kind else model
    strength = rng.uniform(0, 1.1)
    stream, lines = records(seen, place, found, strength, rng.choice([-1, 1]))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "events.csv").write_text("\n".join(lines))
    options = {
        "events": folder / "events.csv",
        "latitude": place[0],
        "longitude": place[1],
        "jobs": 1,
    }
    if is_other:  # as another program leaves them, with no word of their pulse
        stream.detrend().taper(0.03).filter("bandpass", freqmin=0.1, freqmax=2, zerophase=True)
        options |= {"method": "waterlevel", "max_before_p": 0.5}
    path = mcinv.compute_receiver_functions(stream, folder, **options).station_file
    for file in [*folder.glob("vertical/*"), folder / "rf.json"] if is_other else ():
        file.unlink()
    text = path.read_text() + "min_fit = 0\n" * is_other  # few programs leave the fit in a header
    return earths.finish(
        folder, text, kind, seen if kind == "no Moho" else model, rng, multiples=strength
    )
