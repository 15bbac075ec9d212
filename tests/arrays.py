"""A known 3-D crust, and arrays of stations over it."""

import numpy as np
from scipy.spatial import Delaunay

from mcinv.formats.files import write_json
from mcinv.forward import reported_quantities
from mcinv.priors import named_prior
from mcinv.survey.profiles import NODES, PROPERTIES, node_names

PRIOR = named_prior("wu2024")


def moho(north, east):
    """Degrees from the array's centre. A step of 6 km runs obliquely through it."""
    return 36 + 3 * np.tanh((east - 0.3 * north) / 0.25) + 0.6 * north


def model(north, east):
    basin = 0.2 + 2 * np.exp(-((north - 0.8) ** 2 + (east + 1.2) ** 2) / 0.6)
    crust = np.array([3.35, 3.5, 3.62, 3.72, 3.82]) + 0.015 * east
    return PRIOR.models(
        [
            basin,
            1.8,
            2.5,
            moho(north, east),
            *crust,
            1.75 + 0.01 * north,
            4.45,
            4.45,
            4.4,
            4.4,
            4.45,
        ]
    )[0]


def layout(side, seed=0):
    """A square of stations 4° wide, each somewhat out of line."""
    axis = np.linspace(-2, 2, side)
    places = np.array(np.meshgrid(axis, axis)).reshape(2, -1).T
    return places + np.random.default_rng(seed).uniform(-1, 1, places.shape) / side


def made_up_result(folder, truth, latitude, longitude, rng):
    """What a survey stores for a station whose errors are as stated."""
    sds = {"moho_depth": 0.4, "sediment_thickness": 0.1, "crust_vpvs": 0.01}
    parameters = {}
    for name, value in reported_quantities(truth).items():
        sd = sds.get(name, 0.03)
        parameters[name] = {"mean": float(value + sd * rng.normal()), "sd": sd}
    values, edges = (
        {"cover_thickness": [0, 0]},
        [0, *truth.depths[[truth.basement, truth.moho]], 150],
    )
    for unit, top, base in zip(list(NODES)[1:], edges, edges[1:], strict=False):
        depths = top + (base - top) * np.clip(NODES[unit], 1e-6, 1 - 1e-6)
        for quantity in PROPERTIES:
            noisy = truth.at(quantity, depths) + rng.normal(0, 0.03, depths.size)
            values |= {
                name: [value, 0.03]
                for name, value in zip(node_names(unit, quantity), noisy, strict=True)
            }
    location = {"latitude": latitude, "longitude": longitude}
    write_json(
        folder / "summary.json",
        {"format_version": 1, "reliable": True, "location": location, "parameters": parameters},
    )
    write_json(
        folder / "profile.json",
        {"format_version": 1, "moho_depth": parameters["moho_depth"]["mean"], "values": values},
    )


def score(maps, places, centre):
    """The rms error of the gridded Moho inside the array, and the share within its 90% interval."""
    north, east = np.meshgrid(
        maps["latitude"] - centre[0],
        (maps["longitude"] - centre[1] + 180) % 360 - 180,
        indexing="ij",
    )
    inside = Delaunay(places).find_simplex(np.stack([north, east], axis=-1)) >= 0
    error = (maps["moho_depth"].values - moho(north, east))[inside]
    return float(np.sqrt(np.mean(error**2))), float(
        np.mean(np.abs(error) < 1.645 * maps["moho_depth_sd"].values[inside])
    )
