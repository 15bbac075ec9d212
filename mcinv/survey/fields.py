"""Gaussian fields on the sphere, given noisy values at stations. Every map and every draw is made here.

A field is a regional mean, a Matérn process and a nugget. Its ``scales`` are the logarithms of each field's sd,
of each nugget's sd, of the correlation length in km, and of the odds of the rough part. A large array is solved in
overlapping patches. A draw is one of the prior, made of plane waves, plus the kriged misfit of that at the stations.
"""

import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import expit

from mcinv.forward.model import FloatArray

DRAWS = 192
# Chosen: the distance over which stations share the errors of their dispersion and their velocities.
SHARED_KM = 50.0
_WHOLE, _CORE, _PATCH = 200, 100, 150  # stations: solved as one; else in cores, each within a patch
_WAVES = 400


def sharing(distance: FloatArray) -> FloatArray:
    return np.exp(-(np.minimum(distance / SHARED_KM, 6) ** 2))  # an underflow is slow


def _correlation(distance: FloatArray, scales: FloatArray) -> FloatArray:
    """A mixture of the Matérn functions of orders 1/2 and 5/2."""
    x, rough = distance * float(-np.exp(-scales[-2])), float(expit(scales[-1]))
    y = 5**0.5 * x
    return rough * np.exp(x) + (1 - rough) * (1 + y * (y / 3 - 1)) * np.exp(y)


class Errors(NamedTuple):
    """``own`` is ``[station, field, field]``. ``shared`` is the sd of an error in the first field that
    neighbours have in common, and of which the share ``everywhere`` is common to all."""

    own: FloatArray
    shared: FloatArray
    everywhere: float = 0.0


class Conditioned:
    """Fields given ``data[station, field]``. ``region`` has rows of the regional means and of their sds."""

    def __init__(
        self,
        distance: FloatArray,
        scales: FloatArray,
        region: FloatArray,
        data: FloatArray,
        errors: Errors,
    ) -> None:
        self.scales, self.region, self.errors = scales, region, errors
        (count, size), each = data.shape, np.arange(len(data))
        self.sds, self.nuggets = np.exp(scales[:-2]).reshape(2, -1)
        # The covariance of the fields at the stations.
        self.prior = np.zeros((count, size, count, size))
        self.prior[:, range(size), :, range(size)] = self._between(distance)
        self.prior[each, :, each] += np.diag(self.nuggets**2)
        whole, kernel = (
            self.prior.copy(),
            errors.everywhere + (1 - errors.everywhere) * sharing(distance),
        )
        whole[each, :, each] += errors.own
        whole[:, 0, :, 0] += np.outer(errors.shared, errors.shared) * kernel
        self.data = (data - region[0]).ravel()
        self._factor = linalg.cholesky(whole.reshape(data.size, -1), lower=True, check_finite=False)
        white = linalg.solve_triangular(self._factor, self.data, lower=True, check_finite=False)
        self.log_evidence = float(-white @ white / 2 - np.log(np.diag(self._factor)).sum())

    def _between(self, distance: FloatArray) -> FloatArray:
        return (
            np.multiply.outer(self.sds**2, _correlation(distance, self.scales))
            + self.region[1, :, None, None] ** 2
        )

    @cached_property
    def inverse(self) -> FloatArray:
        """Of the data's covariance."""
        lower = linalg.lapack.dpotri(self._factor, lower=True)[0]
        return np.ascontiguousarray(lower + np.tril(lower, -1).T)

    def left_out(self) -> FloatArray:
        """Each datum less its prediction from the others, and the sd of that."""
        precision = np.diag(self.inverse)
        return np.array([self.inverse @ self.data / precision, precision**-0.5])

    def at(self, distance: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The kriging weights ``[field, place, datum]``, and the mean and the variance ``[field, place]``."""
        cross, size = self._between(distance), self.sds.size
        weights = np.array([cross[k] @ self.inverse[k::size] for k in range(size)])
        known = [np.einsum("ij,ij->i", weights[k][:, k::size], cross[k]) for k in range(size)]
        variance = (self.sds**2 + self.nuggets**2 + self.region[1] ** 2)[:, None] - known
        return weights, self.region[0, :, None] + weights @ self.data, np.maximum(variance, 0)


@lru_cache(32)
def deviates(name: str) -> FloatArray:
    """``[wave, draw]``. They go by name, so that every patch and every block of cells has the same draws."""
    return np.random.default_rng(zlib.crc32(name.encode())).standard_normal(
        (2 * _WAVES + 1, DRAWS), np.float32
    )


def _cores(places: FloatArray, index: np.ndarray) -> Iterator[np.ndarray]:
    if index.size <= _CORE:
        yield index
    else:
        order = index[np.argsort(places[index, np.ptp(places[index], axis=0).argmax()])]
        for half in np.array_split(order, 2):
            yield from _cores(places, half)


class Patches:
    """Stations that are ``spacing`` km apart. Each of ``near`` lists a patch's stations, its ``core`` first."""

    def __init__(self, places: FloatArray, spacing: float) -> None:
        self.places, self.spacing, everyone = places, spacing, np.arange(len(places))
        self.cores = [everyone] if len(places) <= _WHOLE else list(_cores(places, everyone))
        self.trees = [KDTree(places[core]) for core in self.cores]
        self.near = [
            np.argsort(tree.query(places)[0] - np.isin(everyone, core), kind="stable")[
                : max(_PATCH, core.size)
            ]
            for tree, core in zip(self.trees, self.cores, strict=True)
        ]
        self.distances = [cdist(places[near], places[near]) for near in self.near]
        self._numbers = np.geomspace(1e-4, 20 / spacing, _WAVES)  # in radians per km
        vectors = np.random.default_rng(0).standard_normal((3, _WAVES))
        self._vectors = vectors * self._numbers / np.linalg.norm(vectors, axis=0)

    def waves(self, places: FloatArray) -> FloatArray:
        """``[place, wave]``. The last is a constant."""
        phases = (places @ self._vectors % (2 * np.pi)).astype(np.float32)
        return np.hstack([np.cos(phases), np.sin(phases), np.ones((len(places), 1), np.float32)])

    def amplitudes(self, scales: FloatArray | None, variance: float, constant: float) -> FloatArray:
        """Of the waves, for a process of these scales or, with none, one like ``sharing``."""
        if scales is None:
            parts = [(1.0, (x := self._numbers * SHARED_KM) ** 3 * np.exp(-(x**2) / 4))]
        else:
            x, rough = self._numbers * np.exp(scales[-2]), expit(scales[-1])
            parts = [(rough, x**3 / (1 + x**2) ** 2), (1 - rough, x**3 / (5 + x**2) ** 4)]
        power = variance * np.sum([share * part / part.sum() for share, part in parts], axis=0)
        return np.sqrt(np.append(np.tile(power, 2), constant), dtype=np.float32)[:, None]


class Places:
    """Where fields are wanted. Patches fade into each other over the spacing of the stations."""

    def __init__(self, patches: Patches, places: FloatArray) -> None:
        self.patches, self.places, self.waves = patches, places, patches.waves(places)
        distance = np.array([tree.query(places)[0] for tree in patches.trees])
        weights = np.maximum(1 - (distance - distance.min(axis=0)) / patches.spacing, 0) ** 2
        near = [patches.places[index] for index in patches.near]
        self.parts = [
            (patch, own, weight[own], cdist(places[own], near[patch]).astype(np.float32))
            for patch, weight in enumerate(weights / weights.sum(axis=0))
            if (own := np.flatnonzero(weight)).size
        ]
        self._stations = {patch: patches.waves(near[patch]) for patch, *_ in self.parts}

    def departures(
        self,
        part: tuple,
        state: Conditioned,
        weights: FloatArray,
        names: Sequence[str],
        draws: slice,
    ) -> FloatArray:
        """``[field, place, draw]``: some draws of the fields less their mean, given the kriging ``weights``."""
        (patch, own, *_), errors, amplitudes = part, state.errors, self.patches.amplitudes
        waves = [
            amplitudes(state.scales, sd**2, level**2) * deviates(name)[:, draws]
            for name, sd, level in zip(names, state.sds, state.region[1], strict=True)
        ]
        shared = (
            amplitudes(None, 1 - errors.everywhere, errors.everywhere)
            * deviates(f"{names[0]} shared")[:, draws]
        )
        rng = np.random.default_rng([patch, draws.start, zlib.crc32(names[0].encode())])
        there = np.stack([self._stations[patch] @ each for each in waves], axis=1)
        there = there + np.linalg.cholesky(
            errors.own + np.diag(state.nuggets**2)
        ) @ rng.standard_normal(there.shape)
        there[:, 0] += errors.shared[:, None] * (self._stations[patch] @ shared)
        here = np.array([self.waves[own] @ each for each in waves])
        here += state.nuggets[:, None, None] * rng.standard_normal(here.shape, np.float32)
        return here - weights @ there.reshape(-1, there.shape[-1])

    def mixed(
        self, states: Callable[[int], Sequence[Conditioned]], names: Sequence[str]
    ) -> tuple[FloatArray, ...]:
        """The mean and the variance ``[field, place]``, and the draws, over each patch's ``states``."""
        moments = np.zeros((2, len(names), len(self.places)))
        draws = np.zeros((len(names), len(self.places), DRAWS), np.float32)
        for part in self.parts:
            patch, own, share, distance = part
            for i, state in enumerate(each := states(patch)):
                (weights, mean, variance), some = state.at(distance), slice(i, DRAWS, len(each))
                moments[..., own] += share / len(each) * np.array([mean, mean**2 + variance])
                draws[:, own, some] += share[:, None] * (
                    mean[..., None] + self.departures(part, state, weights, names, some)
                )
        return moments[0], np.maximum(moments[1] - moments[0] ** 2, 0), draws


def matched(draws: FloatArray, mean: FloatArray, variance: FloatArray) -> FloatArray:
    """So few draws, with exactly the mean and the variance that they stand for."""
    draws = draws - draws.mean(axis=-1, keepdims=True)
    factor = np.sqrt(variance / (np.mean(draws**2, axis=-1) + 1e-30))
    return (mean[..., None] + factor[..., None] * draws).astype(np.float32)
