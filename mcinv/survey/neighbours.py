"""Lets neighbours say which of a station's Mohos is the true one, and which station is wrong.

Each station brings its draws, weighed over its prior so that they stand for its data alone. The
others predict its Moho as a mixture: the Gaussian process, each near neighbour's own depth (so
that it may lie on either side of a step), and a small chance of anywhere at all.

A station tells the process only its own data's mean and sd, within the families that the others
favour. So no neighbour's datum comes back to that neighbour as news.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from mcinv.forward.model import FloatArray

from .kriging import Field, Neighbourhoods

DRAWS, FAMILIES = 400, 8
SILENT = 8.0  # km; a Moho with a larger sd weights nothing of its surroundings
_ANYWHERE, _RANGE = 0.03, 65.0  # the chance that a station is wrong or alone, and over how many km
_WRONG = 0.8  # the share of that chance which is for being wrong
_NEAREST, _ROUNDS = 6, 4
_RIVAL = 0.05


class Draws(NamedTuple):
    """DRAWS equally likely Moho depths, and the family of each. Or those of many stations."""

    depth: FloatArray
    family: np.ndarray


def gaussian_draws(mean: float, sd: float) -> Draws:
    return Draws(mean + sd * ndtri((np.arange(DRAWS) + 0.5) / DRAWS), np.zeros(DRAWS, int))


def resampled(depth: FloatArray, family: np.ndarray, weights: FloatArray) -> Draws:
    order = np.argsort(depth)
    places = (np.arange(DRAWS) + 0.5) / DRAWS * weights.sum()
    chosen = order[np.searchsorted(np.cumsum(weights[order]), places)]
    return Draws(depth[chosen], family[chosen])


class Agreement(NamedTuple):
    """For each station, given the others."""

    shares: FloatArray  # [station, family]
    mean: FloatArray
    sd: FloatArray
    apart: FloatArray  # the chance that it has nothing to do with its neighbours
    slack: FloatArray  # by which its errors are widened in the maps

    @property
    def mohos(self) -> np.ndarray:
        return np.maximum(np.sum(self.shares >= _RIVAL, axis=1), 1 + (self.apart > 0.5))


def _moments(depth: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    mean = np.average(depth, 1, weights)
    return mean, np.sqrt(np.average((depth - mean[:, None]) ** 2, 1, weights))


def _normal(depth: FloatArray, mean: FloatArray, sd: FloatArray) -> FloatArray:
    sd = np.maximum(sd, 0.05)[:, None]
    return np.exp(-0.5 * ((depth - mean[:, None]) / sd) ** 2) / (np.sqrt(2 * np.pi) * sd)


def _like_one_nearby(
    depth: FloatArray, value: FloatArray, error: FloatArray, near: Neighbourhoods
) -> FloatArray:
    index = near.index[:, :_NEAREST]
    # From a station to the most alike of its three nearest, even across steps and wrong stations.
    usual = max(2.5 * np.median(np.abs(value[index[:, :3]] - value[:, None]).min(axis=1)), 0.5)
    sds = np.hypot(usual, error[index])
    weights = 1 / (sds**2 * (near.distance[:, :_NEAREST] + near.distance[:, :1] + 1e-3))
    weights /= weights.sum(axis=1, keepdims=True)
    parts = zip(weights.T, value[index].T, sds.T, strict=True)
    return np.sum([w[:, None] * _normal(depth, *pair) for w, *pair in parts], axis=0)


def _agree(tree: KDTree, near: Neighbourhoods, draws: Draws) -> Agreement:
    depth, member = draws.depth, draws.family[..., None] == np.arange(FAMILIES)
    value, error = _moments(depth, np.ones_like(depth))
    slack = np.ones_like(value)
    for done in range(_ROUNDS):
        density = _like_one_nearby(depth, value, error * slack, near)
        if done:  # at first the wrong stations would spoil the process
            mean, sd = Field(tree, near, value, error * slack).from_others
            smooth = 0.8 * _normal(depth, mean, sd) + 0.2 * _normal(depth, mean, 2 * sd)
            density = 0.7 * smooth + 0.3 * density
        density = (1 - _ANYWHERE) * density + _ANYWHERE / _RANGE
        apart = _ANYWHERE / _RANGE / density.mean(axis=1)
        shares = np.einsum("sd,sdf->sf", density, member) / density.sum(axis=1, keepdims=True)
        each = shares / np.maximum(member.sum(axis=1), 1)
        value, error = _moments(depth, np.take_along_axis(each, draws.family, 1))
        miss = value - np.median(value[near.index[:, :_NEAREST]], axis=1)
        # Its pull fades as its chance of being apart grows, as under errors with heavy tails.
        odds = np.minimum(apart / (1 - apart + 1e-9), 10)
        slack = np.hypot(1, miss * odds / np.maximum(error, 0.05))
    own, own_sd = _moments(depth, density)
    wrong = _WRONG * apart  # its Moho is then the one that the others predict
    variance = (1 - wrong) * (own_sd**2 + wrong * (own - mean) ** 2) + wrong * sd**2
    return Agreement(shares, own + wrong * (mean - own), np.sqrt(variance), apart, slack)


def agree_in_groups(places: FloatArray, draws: Draws, groups: np.ndarray) -> Agreement:
    """A station is judged only by those of its own group. In one of under three, each keeps to itself."""
    shares = np.mean(draws.family[..., None] == np.arange(FAMILIES), axis=1)
    none = np.zeros(len(places))
    found = Agreement(shares, draws.depth.mean(axis=1), draws.depth.std(axis=1), none, 1 + none)
    for own in (groups == group for group in np.unique(groups)):
        if own.sum() >= 3:
            tree = KDTree(places[own])
            part = _agree(tree, Neighbourhoods(tree), Draws(draws.depth[own], draws.family[own]))
            for whole, values in zip(found, part, strict=True):
                whole[own] = values
    return found
