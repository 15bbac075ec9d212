"""Raw records of a known earth, with a real-looking source and noise."""

import numpy as np
import obspy
from obspy.core.event import Event, Magnitude, Origin
from obspy.core.inventory import Channel, Inventory, Network, Station
from obspy.geodetics import gps2dist_azimuth, locations2degrees

from mcinv.formats.traces.conventions import first_arrival
from mcinv.forward.plane_wave import Frequencies, surface_spectra

START = obspy.UTCDateTime(2020, 1, 1)
RATE, COUNT, LEAD = 20, 2600, {"P": 40, "S": 85}
AZIMUTHS = {"N": 0, "E": 90, "1": 25, "2": 115}


def trace(data, channel, start):
    header = {"network": "XX", "station": "SYN", "channel": channel, "sampling_rate": RATE}
    return obspy.Trace(np.asarray(data, np.float32), header | {"starttime": start})


def microseism(count, rng):
    f = np.fft.rfftfreq(count, 1 / RATE)
    shape = 0.15 + np.exp(-(((f - 0.2) / 0.12) ** 2))
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(count)) * shape, count)
    return noise / noise.std()


def p_wave(model, slowness, rng, noise, phase="P"):
    """Z, R and T. The source is a burst that dies away over several seconds."""
    size, time = 8192, np.arange(8192) / RATE - LEAD[phase]
    source = rng.standard_normal(size) * np.exp(-np.abs(time) / rng.uniform(1.5, 4)) * (time >= 0)
    f = np.fft.rfftfreq(size, 1 / RATE)
    spectrum = np.fft.rfft(source) * (1j * f / (0.1 + 1j * f)) / (1 + 1j * f / 0.9) ** 2
    grid = Frequencies(2 * np.pi * f[1], f.size)
    radial, vertical = surface_spectra(model, slowness, grid, phase)
    z, r = (np.fft.irfft(s[:, 0] * spectrum)[:COUNT] for s in (vertical, radial))
    return [
        x / np.abs(z if phase == "P" else r).max() + noise * microseism(COUNT, rng)
        for x in (z, r, 0 * z)
    ]


def earthquakes(folder, model, count=16, horizontals="NE", noise=0.004, phase="P", distances=None):
    """Writes a station at (0, 0), and returns the options that name its events and inventory."""
    rng, rows = np.random.default_rng(1), ["time,latitude,longitude,depth"]
    (folder / "raw").mkdir(parents=True)
    arcs = np.radians(np.linspace(*distances or ((35, 88) if phase == "P" else (58, 84)), count))
    for i, (arc, angle) in enumerate(zip(arcs, 2.4 * np.arange(count), strict=True)):
        lat = np.degrees(np.arcsin(np.sin(arc) * np.cos(angle)))
        lon = np.degrees(np.arctan2(np.sin(arc) * np.sin(angle), np.cos(arc)))
        origin = START + 86400 * i
        delay, slowness = first_arrival(locations2degrees(0, 0, lat, lon), 30.0, phase)
        z, r, t = p_wave(model, slowness, rng, noise, phase)
        away, motion = gps2dist_azimuth(0, 0, lat, lon)[1] + 180, {"Z": z}
        for name in horizontals:
            turn = np.radians((AZIMUTHS | {"R": away, "T": away + 90})[name] - away)
            motion[name] = r * np.cos(turn) + t * np.sin(turn)
        stream = obspy.Stream(
            [trace(x, f"BH{c}", origin + delay - LEAD[phase]) for c, x in motion.items()]
        )
        stream.write(str(folder / "raw" / f"{i:02d}.mseed"), "MSEED")
        rows.append(f"{origin},{lat},{lon},30")
    (folder / "events.csv").write_text("\n".join(rows))
    return {"events": folder / "events.csv", "inventory": inventory(folder), "jobs": 1}


def through_rf(folder, phase, rotation, gauss):
    """A station file for what the rf package makes of the records of ``earthquakes``."""
    from rf import RFStream, rfstats

    made, site = RFStream(), {"latitude": 0, "longitude": 0, "elevation": 0}
    rows = [row.split(",") for row in (folder / "events.csv").read_text().splitlines()[1:]]
    for (time, lat, lon, depth), path in zip(rows, sorted((folder / "raw").iterdir()), strict=True):
        origin = Origin(time=time, latitude=lat, longitude=lon, depth=1000 * float(depth))
        event = Event(origins=[origin], magnitudes=[Magnitude(mag=6)])
        stream = RFStream(obspy.read(path))
        for record in stream:
            record.stats.update(rfstats(station=site, event=event, phase=phase, dist_range=(0, 99)))
        made += stream.rf(
            method=phase,
            rotate={"LQ": "ZNE->LQT", "ZR": "NE->RT"}[rotation],
            deconvolve="iterative",
            gauss=gauss / np.pi / np.sqrt(2),
        )
    (out := folder / f"{phase}{rotation}").mkdir()
    for record in made:
        record.write(
            str(out / f"{record.stats.event_time.julday}.{record.stats.channel}.sac"), "SAC"
        )
    (out / "station.toml").write_text("receiver_functions.path = '*.sac'\n")
    return out / "station.toml"


def inventory(folder):
    channels = [Channel(f"BH{c}", "", 0, 0, 0, 0, azimuth=a, dip=0) for c, a in AZIMUTHS.items()]
    channels.append(Channel("BHZ", "", 0, 0, 0, 0, azimuth=0, dip=-90))
    path = folder / "station.xml"
    Inventory([Network("XX", [Station("SYN", 0, 0, 0, channels)])]).write(str(path), "STATIONXML")
    return path


def noise_days(folder, times, days=2, hours=8, cosines=(1.0,), channels="ZNE"):
    """Noise from below a layer. ``times(cosine)`` gives its two-way P and S times."""
    rng, count = np.random.default_rng(2), hours * 3600 * RATE
    omega = 2 * np.pi * np.fft.rfftfreq(count, 1 / RATE)
    (folder / "raw").mkdir(parents=True, exist_ok=True)
    for channel in channels:
        echoes = [np.exp(-1j * omega * times(c)[channel != "Z"]) if times else 0 for c in cosines]
        gain = np.sqrt(np.mean([np.abs(1 + 0.35 * echo) ** -2.0 for echo in echoes], axis=0))
        for day in range(days):
            data = np.fft.irfft(np.fft.rfft(microseism(count, rng)) * gain)
            record = trace(data, f"BH{channel}", START + 86400 * day)
            record.data = (1000 * record.data).astype(np.int32)
            record.write(str(folder / "raw" / f"{day:03d}.{channel}.mseed"), "MSEED")
    return folder / "raw"


def array(folder, model, count, layout="{event}/{station}.mseed"):
    """The records of ``earthquakes`` at three stations 11 km apart, filed as ``layout`` says."""
    earthquakes(folder / "one", model, count)
    (folder / "one/events.csv").rename(folder / "events.csv")
    whole = obspy.read_inventory(folder / "one/station.xml")
    site, whole[0].stations = whole[0][0], []
    for code, place in {"A": (0, 0), "AB": (0.1, 0), "C": (0, 0.1)}.items():
        whole[0].stations.append(Station(code, *place, 0, site.channels))
        for source in (folder / "one/raw").iterdir():
            path = folder / "raw" / layout.format(event=source.stem, station=code)
            path.parent.mkdir(parents=True, exist_ok=True)
            for record in (stream := obspy.read(source)):
                record.stats.station = code
            with path.open("ab") as file:
                stream.write(file, "MSEED")
    whole.write(str(folder / "station.xml"), "STATIONXML")
