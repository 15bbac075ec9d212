"""Stations at sea, on an ice shelf, on anisotropic rock and in basins, on earths that no prior made."""

from dataclasses import replace

import earths
import numpy as np

from mcinv.forward import LayeredModel
from mcinv.simulation import stations

ORDINARY = "sharp Moho", "3% roughness", "gradual Moho", "mid-crustal interface", "underplate"


def land(rng):
    return earths.earth(rng.choice(ORDINARY), rng)


def stacked(top, model, first, **marks):
    """Rows of thickness, Vp, Vs, density and Qs, in place of the model's layers above ``first``."""
    rest = np.column_stack([model.thickness, model.vp, model.vs, model.density, model.qs])[first:]
    *values, qs = np.vstack([top, rest]).T
    return LayeredModel(*values, 2.25 * qs, qs, **marks)


def rock(rows, q):
    rows = np.reshape(rows, (-1, 3))
    return np.column_stack([rows, earths.density_of(rows[:, 1]), np.full(len(rows), q)])


def sea_floor(rng):
    """Mud over the lavas, dykes and gabbro of White et al. (1992)."""
    thickness = rng.uniform(0.1, 1.5)
    depth = (np.arange(8) + 0.5) * thickness / 8
    vs = rng.uniform(0.15, 0.4) + rng.uniform(0.4, 0.8) * depth**0.8
    mud = np.column_stack([np.full(8, thickness / 8), rng.uniform(1.52, 1.65) + 0.7 * depth, vs])
    vp = np.append(
        np.linspace(rng.uniform(4.4, 5.4), 6.5, 4), np.linspace(6.7, rng.uniform(6.9, 7.3), 4)
    )
    ratio = rng.uniform(1.76, 1.86) + np.append(np.linspace(0.08, 0, 4), np.zeros(4))
    layers = np.repeat([rng.uniform(1.4, 2.8), rng.uniform(3.5, 9)], 4) / 4
    water = [rng.uniform(1.5, 5.5), rng.uniform(1.485, 1.52), 0, 1.03, 1e5]
    top = np.vstack([water, rock(mud, 80), rock(np.column_stack([layers, vp, vp / ratio]), 400)])
    below = earths.earth("sharp Moho", rng)
    return stacked(top, below, below.moho, moho=17, basement=9, ground=1)


def ice_shelf(rng):
    below, vp = earths.earth("sharp Moho", rng), rng.uniform(3.72, 3.87)
    ice = [rng.uniform(0.2, 0.9), vp, vp / 2, 0.92, 300]
    top = [ice, [rng.uniform(0.2, 0.9), 1.45, 0, 1.03, 1e5]]
    return stacked(top, below, 0, moho=below.moho + 2, basement=below.basement + 2, ground=2)


def anisotropic(rng):
    """The anisotropy varies with depth, as the prior's does not."""
    model = land(rng)
    depth, layer = model.depths, np.arange(model.layers)
    crust = rng.uniform(-0.03, 0.08) + rng.uniform(-0.03, 0.03) * (depth / depth[model.moho] - 0.5)
    mantle = (rng.uniform(-0.03, 0.07) + 0.005 * earths.wander(rng, depth, 40)) * (depth < 205)
    share = np.where(layer < model.moho, crust * (layer >= model.basement), mantle)
    return replace(model, vsh=model.vs * (1 + share))


def basin(rng):
    """2 km of slow sediment that ends sharply, and so rings."""
    below, vs = land(rng), np.linspace(rng.uniform(0.45, 0.8), rng.uniform(0.9, 1.4), 5)
    cover = np.column_stack([np.full(5, 0.4), (1.36 + 1.16 * vs) * rng.uniform(1, 1.1), vs])
    moho = below.moho - below.basement + 5
    return stacked(rock(cover, 80), below, below.basement, moho=moho, basement=5)


def with_drop(model, depth, drop):
    """The interface nearest the depth becomes the base of the lithosphere."""
    lid = int(np.argmin(np.abs(model.depths - depth)))
    slower = 1 - drop / 4.5 * np.clip((250 - model.depths) / (250 - depth), 0, 1)
    slower[:lid] = 1
    return replace(model, vp=model.vp * slower, vs=model.vs * slower, lid=lid)


def observed(model, seed, *more):
    """The usual data, and any of ``"love"``, ``"amplification"`` and ``"S"``."""
    station, rng = stations.simulate(model, seed), np.random.default_rng([seed, 1])
    curves = list(station.dispersion)
    if "love" in more:
        curves.append(
            stations.noisy_curve(model, "love", "phase", earths.PERIODS[:17], 0.02, 1, rng)
        )
    if "amplification" in more:
        curves.append(stations.noisy_amplification(model, stations.demo_model(), 1, rng))
    events = (stations.noisy_events(model, 30, 1, rng, "S", "LQ"),) if "S" in more else ()
    if model.ground == 2:  # on floating ice a receiver function holds nothing of the rock
        station = replace(station, receiver_functions=())
    elevation = None if model.vs[0] else -1000 * model.thickness[0]
    return replace(
        station, dispersion=tuple(curves), s_receiver_functions=events, elevation_m=elevation
    )
