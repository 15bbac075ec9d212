"""Ordinary earths that no prior of mcinv made, and untidy stations on them."""

import json

import numpy as np
import tilted
from obspy.io.sac import SACTrace

from mcinv.forward import LayeredModel, dispersion, receiver_function, reported_quantities

KINDS = (
    "sharp Moho",
    "CRUST1.0 column",
    "3% roughness",
    "slow zone",
    "gradual Moho",
    "underplate",
    "Moho relief",
    "dipping Moho",
    "anisotropic crust",
    "thick sediment",
    "weak Moho",
    "mid-crustal interface",
)
TIME, GAUSS = np.arange(-200, 1001) * 0.05, 2.5
PERIODS = np.array([*range(8, 33, 2), 36, 40, 45, 50, 60, 70, 80], dtype=float)


def density_of(vp):
    """Nafe and Drake's curve (Brocher 2005, eq. 1)."""
    return np.polyval([0.000106, -0.0043, 0.0671, -0.4721, 1.6612, 0], vp)


def wander(rng, x, length):
    """A smooth random function of unit rms."""
    return np.sqrt(2 / 60) * np.cos(
        np.multiply.outer(x, rng.normal(0, 1 / length, 60)) + rng.uniform(0, 2 * np.pi, 60)
    ).sum(axis=-1)


def sediment(rng, thickness):
    """Rows of thickness, Vp and Vs, compacting with depth."""
    if thickness < 0.05:
        return np.zeros((0, 3))
    depth = (np.arange(count := 2 + int(thickness)) + 0.5) * thickness / count
    vs = 3.0 - (3.0 - rng.uniform(0.9, 2.2)) * np.exp(-depth / rng.uniform(2, 6))
    vp = (1.36 + 1.16 * vs + 0.02 * vs**2) * rng.uniform(0.97, 1.1)  # about the mudrock line
    return np.column_stack([np.full(count, thickness / count), np.maximum(vp, 1.68 * vs), vs])


def crust1_column(rng, folder):
    tops, vp, vs = (np.loadtxt(folder / f"crust1.{name}") for name in ("bnds", "vp", "vs"))
    thickness = -np.diff(tops, axis=1)
    is_land = (thickness[:, :2].sum(axis=1) == 0) & (thickness.sum(axis=1) > 22)
    i = rng.choice(np.flatnonzero(is_land & (np.abs(np.arange(64800) // 360 - 90) < 70)))
    rows = np.column_stack([thickness[i], vp[i, :8], vs[i, :8]])
    return *(part[part[:, 0] > 0] for part in (rows[2:5], rows[5:])), vp[i, 8], vs[i, 8]


def earth(kind, rng, crust1=None):
    moho = rng.uniform(45, 68) if kind == "slow zone" else rng.uniform(26, 50)
    thin = rng.choice([0, rng.uniform(0.05, 1.2)], p=[0.4, 0.6])
    cover = sediment(rng, {"thick sediment": rng.uniform(2, 6), "dipping Moho": 0}.get(kind, thin))
    count, top = 1 if kind == "dipping Moho" else 32, cover[:, 0].sum()
    x, step = (np.arange(count) + 0.5) / count, (moho - top) / count
    first, last = rng.uniform(3.25, 3.55), rng.uniform(3.65, 4.0)
    vs = first + (last - first) * x ** rng.uniform(0.6, 1.4)
    ratio = rng.uniform(1.68, 1.84) + rng.uniform(-0.02, 0.1) * (x - 0.5)
    mantle_vs = rng.uniform(4.3, 4.7)
    mantle_vp = mantle_vs * rng.uniform(1.74, 1.82)
    if kind == "3% roughness":
        vs *= 1 + 0.03 * wander(rng, x * moho, rng.uniform(1.5, 5))
    elif kind == "slow zone":
        dip = rng.uniform(0.06, 0.14) * np.exp(
            -(((x - rng.uniform(0.3, 0.6)) / rng.uniform(0.08, 0.2)) ** 2)
        )
        vs, ratio = vs * (1 - dip), ratio * (1 + dip / 2)
    elif kind == "underplate":
        is_under = (1 - x) * (moho - top) < rng.uniform(5, 12)
        vs, ratio = (
            np.where(is_under, rng.uniform(3.95, 4.12), vs - 0.05),
            np.where(is_under, rng.uniform(1.76, 1.83), ratio),
        )
        mantle_vs, mantle_vp = np.array([1, mantle_vp / mantle_vs]) * rng.uniform(4.5, 4.7)
    elif kind == "weak Moho":
        mantle_vs, mantle_vp = np.array([1, mantle_vp / mantle_vs]) * rng.uniform(4.25, 4.45)
        vs += (mantle_vs - rng.uniform(0.2, 0.35) - vs[-1]) * x**2
    elif kind == "mid-crustal interface":
        side = np.where(x > rng.uniform(0.3, 0.7), 0.5, -0.5)
        vs = (vs + vs.mean()) / 2 + side * rng.uniform(0.2, 0.4)
        ratio += side * rng.uniform(0, 0.06)
    crust = np.column_stack([np.full(count, step), vs * ratio, vs])
    if kind == "CRUST1.0 column":
        cover, crust, mantle_vp, mantle_vs = crust1_column(rng, crust1)
        moho = cover[:, 0].sum() + crust[:, 0].sum()
    edges = moho + (210 - moho) * np.linspace(0, 1, 25) ** 1.5
    below = edges[:-1] - moho
    change = 0.015 * wander(rng, below, 35) - rng.uniform(0, 0.06) * np.exp(
        -(((edges[:-1] - rng.uniform(110, 170)) / 45) ** 2)
    )
    mantle = np.column_stack(
        [np.diff(edges), np.outer(1 + change - change[0], [mantle_vp, mantle_vs])]
    )
    deep = [[100, 8.45, 4.6], [100, 8.85, 4.8], [250, 9.8, 5.35], [0, 10.8, 5.96]]
    rows, index = np.vstack([cover, crust, mantle, deep]), len(cover) + len(crust)
    if kind == "gradual Moho":
        rows, index = spread(rows, moho, rng.uniform(3, 9))
    density = np.where(rows[:, 1] < 8.6, density_of(rows[:, 1]), 0.4 * rows[:, 1])
    place = np.arange(len(rows))
    qs = np.select(
        [place < len(cover), place < index], [80, rng.uniform(300, 800)], rng.uniform(120, 450)
    )
    return LayeredModel(*rows.T, density, 2.25 * qs, qs, index, len(cover))


def spread(rows, moho, width):
    """The Moho as a ramp about its depth."""
    old = np.cumsum(rows[:, 0]) - rows[:, 0]
    ramp = moho + np.linspace(-width / 2, width / 2, 17)
    tops = np.union1d(old[np.abs(old - moho) > width / 2], ramp)
    middles = tops + np.diff(tops, append=tops[-1] + 1) / 2
    values = rows[np.searchsorted(old, middles) - 1, 1:]
    inside = np.flatnonzero(np.abs(middles - moho) < width / 2)
    for column in values.T:
        column[inside] = np.interp(
            middles[inside], ramp[[0, -1]], column[[inside[0] - 1, inside[-1] + 1]]
        )
    return np.column_stack([np.diff(tops, append=tops[-1]), values]), int(inside[8])


def noise(rng, count):
    """Of unit rms, through the Gaussian filter and with a microseism peak."""
    f = np.fft.rfftfreq(TIME.size, 0.05)
    gain = (
        np.exp(-((np.pi * f / GAUSS) ** 2))
        * f
        / np.hypot(f, 0.05)
        * (1 + np.exp(-(((f - 0.2) / 0.1) ** 2)))
    )
    series = np.fft.irfft(np.fft.rfft(rng.standard_normal((count, TIME.size))) * gain, TIME.size)
    return series / series.std()


def by_direction(back_azimuth):
    """``[event, term]``: harmonics to order 3, whose squares sum to one."""
    angles = np.outer(np.radians(back_azimuth), [1, 2, 3])
    return np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)]) / 2


def clean_traces(kind, model, slowness, back_azimuth, rng):
    """``[event, radial or transverse, time]``."""
    shallow = model.above(np.array([model.depths[model.moho] + 70]))[0]
    layers = np.column_stack([shallow.thickness, shallow.vp, shallow.vs, shallow.density])
    events, angle = zip(slowness, back_azimuth, strict=True), rng.uniform(0, 360)
    if kind == "dipping Moho":
        dip = rng.uniform(3, 12)
        return np.array([tilted.dipping(layers[:2], dip, angle, *event, TIME) for event in events])
    if kind == "anisotropic crust":
        place, first = np.arange(len(layers)), rng.choice([model.basement, model.moho // 2])
        percent = rng.uniform(3, 8) * ((place >= first) & (place < model.moho))
        return np.array(
            [tilted.anisotropic(layers, percent, angle, *event, TIME) for event in events]
        )
    radial = receiver_function(shallow, TIME, slowness, GAUSS)
    if kind == "Moho relief":
        batch = shallow.batch[np.zeros(slowness.size, int)]
        relief = (
            rng.uniform(0.02, 0.05)
            * by_direction(back_azimuth)
            @ rng.normal([0] * 7, [0.5, *[1.1] * 6])
        )
        batch.thickness[:, model.basement : model.moho] *= 1 + relief[:, None]
        radial += (receiver_function(batch, TIME, slowness, GAUSS) - radial) * after_ps(model)
    return np.stack([radial, 0 * radial], axis=1)


def after_ps(model):
    return 0.5 + 0.5 * np.tanh(TIME - 0.27 * model.depths[model.moho])


def junk(rng, count):
    """Noise, ringing, and noise behind a pulse that looks like direct P."""
    ringing = np.cos(2 * np.pi * rng.uniform(0.2, 0.8, (count, 1)) * TIME) * np.exp(
        -np.abs(TIME) / 30
    )
    kinds = [
        0.25 * noise(rng, count),
        0.5 * ringing,
        0.15 * noise(rng, count) + 0.5 * np.exp(-((GAUSS * TIME) ** 2)),
    ]
    return np.array(kinds)[rng.integers(3, size=count), np.arange(count)]


def write_events(folder, traces, slowness, back_azimuth, components="R"):
    (folder / "rf").mkdir(parents=True, exist_ok=True)
    for i, (p, angle) in enumerate(zip(slowness, back_azimuth, strict=True)):
        for trace, name in zip(traces[i], components, strict=False):
            header = {"kuser0": "Rftn", "user0": GAUSS, "user4": p, "baz": angle, "kcmpnm": name}
            data = (trace * GAUSS / np.sqrt(np.pi)).astype("f4")
            SACTrace(data=data, delta=0.05, b=TIME[0], **header).write(
                str(folder / f"rf/{i:03d}.{name}.sac")
            )


def station(folder, seed, crust1=None, model=None):
    """Writes station.toml with its data, and truth.json. With no model, the seed sets the kind of earth."""
    kind, rng = "given" if model else KINDS[seed % len(KINDS)], np.random.default_rng(seed)
    model, count = (
        model or earth(kind, rng, crust1),
        int(np.exp(rng.uniform(np.log(18), np.log(80)))),
    )
    zones = rng.uniform(0, 360) + np.array([0, 95, 175, 250]) + rng.normal(0, 20, 4)
    back_azimuth = (
        rng.choice(zones, count, p=rng.dirichlet([2, 1, 2, 0.5])) + rng.normal(0, 14, count)
    ) % 360
    slowness = rng.uniform(0.042, 0.078, count)
    traces = clean_traces(kind, model, slowness, back_azimuth, rng)
    traces *= 1 - rng.uniform(0, 0.35) * after_ps(model)  # loss and scattering weaken the multiples
    scattered = rng.uniform(0.004, 0.016) * np.tanh(np.maximum(TIME, 0)) * np.exp(-TIME / 40)
    level = rng.uniform(0.02, 0.05) * rng.lognormal(0, 0.3, (count, 1))
    for component in traces[:, 0], traces[:, 1]:
        component += scattered * (by_direction(back_azimuth) @ noise(rng, 7)) + level * noise(
            rng, count
        )
    bad = np.flatnonzero(rng.random(count) < rng.uniform(0, 0.15))
    traces[bad] = np.stack([junk(rng, count)[bad] for _ in "RT"], axis=1)
    write_events(folder, traces, slowness, back_azimuth, "RT" if rng.random() < 0.6 else "R")
    return finish(folder, '[receiver_functions]\npath = "rf/*.sac"\n', kind, model, rng)


def finish(folder, text, kind, model, rng, **more):
    """Adds dispersion to the text of a station file, and writes both with the truth."""
    for name, periods, sigma in [("phase", PERIODS, 0.02), ("group", PERIODS[:14], 0.035)][
        : rng.integers(1, 3)
    ]:
        sigma, share = sigma * rng.uniform(0.6, 1.3), rng.uniform(0.3, 0.8)
        error = np.sqrt(share) * wander(rng, np.log(periods), rng.uniform(0.4, 1.2))
        error += np.sqrt(1 - share) * rng.standard_normal(periods.size)
        values = dispersion(model, periods, kind=name) + sigma * error
        np.savetxt(folder / f"{name}.txt", np.column_stack([periods, values, sigma + 0 * values]))
        text += f'[[dispersion]]\npath = "{name}.txt"\nkind = "{name}"\n'
    (folder / "station.toml").write_text(text)
    truth = {name: float(value) for name, value in reported_quantities(model).items()}
    (folder / "truth.json").write_text(json.dumps({"kind": kind, **truth, **more}))
    return folder / "station.toml"
