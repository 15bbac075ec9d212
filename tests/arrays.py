"""A known 3-D crust, and arrays of stations over it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay

from mcinv.data.arrays import Variable
from mcinv.data.sphere import points
from mcinv.formats.files import write_json
from mcinv.forward import reported_quantities
from mcinv.priors import named_prior
from mcinv.survey.fields import DRAWS, Patches, Places
from mcinv.survey.followers import Field, Given
from mcinv.survey.members import Member, from_values
from mcinv.survey.peaks import Peaks
from mcinv.survey.profiles import NODES, PROPERTIES, node_names
from mcinv.survey.volume import Volume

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
    for name, value in list(reported_quantities(truth).items())[:7]:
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


def random_moho(kind, rng):
    """A function of degrees north and east: smooth, rough, over a 6 km step, or with a narrow root."""
    count, length, freedom = 300, rng.uniform(0.8, 2.5), 1 if kind == "rough" else 5
    tails = np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom)
    waves, phases = rng.normal(0, 1 / length, (count, 2)) / tails, rng.uniform(0, 2 * np.pi, count)
    size, centre, angle = rng.uniform(1, 3), rng.uniform(-0.8, 0.8, 2), rng.uniform(0, np.pi)

    def depth(places):
        value = 38 + size * np.sqrt(2 / count) * np.cos(places @ waves.T + phases).sum(axis=1)
        if kind == "step":
            value += 3 * np.tanh((places - centre) @ [np.cos(angle), np.sin(angle)] / 0.15)
        return value + (kind == "root") * 7 * np.exp(-np.sum((places - centre) ** 2, axis=1) / 0.6)

    return depth


def random_layout(kind, rng):
    side = rng.integers(6, 11)
    places = (
        layout(side, rng.integers(1000)) if kind == "square" else rng.uniform(-2, 2, (side**2, 2))
    )
    if kind == "lines":
        places[:, 0] = np.resize([-1.8, -0.6, 0.6, 1.8], side**2) + rng.normal(0, 0.1, side**2)
    return places


def made_up_member(name, place, peaks, **more):
    """``peaks`` has rows of probability, mean and sd. With none the station is left out."""
    if not len(peaks):
        return Member(name, Path(), *place, reason="no Moho")
    parts = [from_values({"moho_depth": [*peak[1:]], **more}) for peak in peaks]
    _, mean, covariance, _ = map(np.concatenate, zip(*(p["posterior"] for p in parts), strict=True))
    shares, centres, sds = np.transpose(peaks)
    alone = {
        "moho_depth": [
            shares @ centres,
            np.sqrt(shares @ (sds**2 + (centres - shares @ centres) ** 2)),
        ],
        **more,
    }
    own = {
        "posterior": Peaks(np.log(shares), mean, covariance, np.arange(len(peaks))),
        "families": [part["families"][0] for part in parts],
    }
    return Member(name, Path(), *place, alone=alone, resolved=frozenset(alone), **parts[0] | own)


def kriged(stations, values, errors, places, inferred=False):
    """A field that follows nothing, and its mean and sd at the places."""
    nothing = np.zeros((len(values), 2))
    given = Given(
        np.array(values), np.array(errors), nothing, np.full((len(values), 4), np.nan), nothing
    )
    field = Field(patches := Patches(stations, 30.0), given, inferred)
    none = np.zeros((2, len(places), DRAWS)), np.zeros((2, len(stations), DRAWS))
    mean, variance, _ = field.at(Places(patches, places), *none, None)
    return field, mean, np.sqrt(variance)


def trial(seed, errors):
    """An array of which a third is ambiguous or poor. ``errors`` has rows of a miss and an sd."""
    rng = np.random.default_rng(seed)
    kinds = ("smooth", "rough", "step", "root")[seed % 4], ("square", "random", "lines")[seed % 3]
    moho_at, places = random_moho(kinds[0], rng), random_layout(kinds[1], rng)
    truth, members, sound = moho_at(places), [], []
    for i, (miss, sd) in enumerate(rng.choice(errors, len(places))):
        peaks, chance = [(1, truth[i] + miss, sd)], rng.uniform(0.15, 0.85)
        false = truth[i] + rng.choice([-1, 1]) * rng.uniform(5, 14)
        fault = rng.choice(
            ["", "rival", "wide", "silent", "wrong"], p=[0.65, 0.2, 0.06, 0.07, 0.02]
        )
        peaks = {
            "rival": [(chance, *peaks[0][1:]), (1 - chance, false, 2 * sd)],
            "wide": [(1, truth[i] + rng.normal(0, 5), 5)],
            "silent": [],
            "wrong": [(1, false, sd)],
        }.get(fault, peaks)
        members.append(made_up_member(str(i), places[i], peaks))
        sound += [i] * (fault in ("", "wrong"))  # nothing flags a station that is simply wrong
    volume = Volume(members, "trial")
    mean, sd, mohos = np.array(
        [[r[k] for r in volume.rows] for k in ("moho_depth", "moho_depth_sd", "mohos")]
    )
    # Without the flagged stations, and with no station's say questioned.
    own = np.array([members[i].alone["moho_depth"] for i in sound]).T
    dropped = kriged(points(*places[sound].T), *own, points(*places.T))[1]
    cells = rng.uniform(-2, 2, (1500, 2))
    cells = cells[Delaunay(places).find_simplex(cells) >= 0]
    inside, fields = volume.at(points(*cells.T))
    value, error = fields["moho_depth"]
    return {
        "array": f"{kinds[0]}, {len(places)} stations, {kinds[1]}",
        "single": float(np.mean(mohos == 1)),
        "rms": float(np.sqrt(np.nanmean((mean - truth) ** 2))),
        "dropped": float(np.sqrt(np.mean((dropped - truth) ** 2))),
        "stations": float(np.mean(np.abs(mean - truth) < 1.645 * sd)),
        "cells": float(np.mean(np.abs(value - moho_at(cells[inside])) < 1.645 * error)),
    }


def with_depths(record, depths, family):
    """A stored result with other draws of the Moho."""
    shape, posterior = record["moho_depth"].shape, dict(record.arrays.posterior)
    points = record["parameters"].copy()
    points[..., record.prior.names.index("moho_depth")] = depths.reshape(shape)
    posterior["moho_depth"] = replace(posterior["moho_depth"], values=depths.reshape(shape))
    posterior["parameters"] = replace(posterior["parameters"], values=points)
    stats = record.arrays.sample_stats | {
        "family": Variable(("chain", "draw"), family.reshape(shape).astype("i1"))
    }
    return replace(record, arrays=replace(record.arrays, posterior=posterior, sample_stats=stats))
