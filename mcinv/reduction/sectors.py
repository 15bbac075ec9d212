"""R and T in sectors of back-azimuth and slowness, with the covariance of their errors.

A sector's error has three parts: the noise of its events; scattering, which rays of like slowness share; and
harmonics of degree 1 and 2, which any dipping or anisotropic structure makes. The last show on T a quarter of
a cycle from where they do on R (Shiomi & Park 2008), and so are no proof of the structure that is modelled.
"""

from functools import cached_property
from itertools import product

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.linalg import block_diag

from mcinv.data.error_model import ErrorModel
from mcinv.data.observations import EventReceiverFunctions
from mcinv.forward.model import FloatArray

from .harmonics import scatter
from .moveout import Phase

FEWEST = 8  # events
_SHARES = np.geomspace(0.01, 100, 9)  # of the usual variance between directions
_FREE = 1.0  # the variance of a constant that nothing constrains, in (R/Z)²


def _labels(events: EventReceiverFunctions, errors: ErrorModel) -> np.ndarray:
    """Of each event, by Ward's clustering of their slowness vectors."""
    vectors = events.slowness * np.exp(1j * np.radians(events.back_azimuth))
    tree = linkage(np.column_stack([vectors.real, vectors.imag]), "ward")
    return fcluster(tree, int(errors.sector_count), "maxclust") - 1


class Sectors:
    """Of those events that have a back-azimuth, over a span in s. They are aligned already, for ``phase``.

    The rows of ``traces`` are each sector's R, and then the T of those sectors that have one. ``sector`` and
    ``is_transverse`` describe each row, and ``noise`` is its variance. ``rays`` has a row of the sectors' slowness
    and one of their back-azimuth, which are the same in every span.
    """

    def __init__(
        self,
        events: EventReceiverFunctions,
        phase: Phase,
        span: tuple[float, float],
        errors: ErrorModel,
    ) -> None:
        events, self.phase = events.subset(np.isfinite(events.back_azimuth)), phase
        labels = _labels(events, errors)
        inside = (events.time >= span[0] - 1e-6) & (events.time <= span[1] + 1e-6)
        inside &= np.isfinite(events.amplitude).mean(axis=0) >= 1 / 3
        self.time, self.gauss, self._errors = events.time[inside], events.gauss, errors
        members, rows = (labels == np.unique(labels)[:, None]) * events.shares, list[tuple]()
        turns = members @ np.exp(1j * np.radians(events.back_azimuth))
        self.rays = np.array(
            [members @ events.slowness / members.sum(axis=1), np.angle(turns, deg=True) % 360]
        )
        for component in events.amplitude, events.transverse:
            traces = (
                np.full((len(events), 1), np.nan) if component is None else component[:, inside]
            )
            has = np.isfinite(traces).sum(axis=1) > 0
            if rows and has.sum() < FEWEST / 2:
                break
            known = np.isfinite(traces := traces[has])
            traces = np.where(known, traces, np.nansum(traces, axis=0) / known.sum(axis=0).clip(1))
            weights = (members[:, has] > 0) / scatter(traces, events.subset(has), errors).noise
            present = np.flatnonzero(total := weights.sum(axis=1))
            weights = weights[present] / total[present, None]
            rows.append(
                (weights @ traces, 1 / total[present], present, np.full(present.size, bool(rows)))
            )
        self.traces, noise, self.sector, self.is_transverse = map(
            np.concatenate, zip(*rows, strict=True)
        )
        self.noise = noise + errors.waveform_floor**2
        self.usual = errors.direction_noise**2 * 2.5 / events.gauss
        # R's mean is the flat earth's, and a turned sensor gives T one.
        self.constants = block_diag(*(np.ones((len(row[0]), 1)) for row in rows))

    def pattern(self, degree: int, sense: float = 1.0) -> FloatArray:
        """``[row, 2]``: cos kφ on R with −sin kφ on T, and that turned. A negative ``sense`` has T reversed."""
        angle = (
            degree * np.radians(self.rays[1, self.sector]) + sense * np.pi / 2 * self.is_transverse
        )
        return np.column_stack([np.cos(angle), np.sin(angle)])

    @cached_property
    def harmonic(self) -> FloatArray:
        """The covariance of unexplained harmonics of unit variance."""
        parts = ((self.pattern(k, sense), sense) for k, sense in product((1, 2), (1, -1)))
        return np.sum(
            [x @ x.T * (1 + sense * self._errors.sector_coupling) / 4 for x, sense in parts], axis=0
        )

    @cached_property
    def _local(self) -> FloatArray:
        rays = (self.rays[0] * np.exp(1j * np.radians(self.rays[1])))[self.sector]
        apart = np.abs(rays[:, None] - rays) / self._errors.sector_reach
        return np.exp(-(apart**2) / 2) * (self.constants @ self.constants.T)

    @cached_property
    def variances(self) -> tuple[float, float]:
        """Those of the scattering and of the harmonics, where a flat earth is all that is modelled."""
        local, harmonic = self.usual * np.array(list(product(_SHARES, _SHARES))).T
        covariances = np.multiply.outer(local, self._local) + np.multiply.outer(
            harmonic, self.harmonic
        )
        covariances += np.diag(self.noise) + _FREE * self.constants @ self.constants.T
        moments = self.traces @ self.traces.T / self.time.size
        misfit = (
            np.einsum("kij,ij->k", np.linalg.inv(covariances), moments)
            + np.linalg.slogdet(covariances)[1]
        )
        samples = np.ptp(self.time) * self.gauss / 2.5
        misfit = (
            samples * misfit
            + (np.log(local / self.usual) ** 2 + np.log(harmonic / self.usual) ** 2) / 4
        )
        weights = np.exp((misfit.min() - misfit) / 2)
        local, harmonic = np.exp(np.log([local, harmonic]) @ weights / weights.sum())
        return float(local), float(harmonic)

    @cached_property
    def covariance(self) -> FloatArray:
        """Of the noise and the scattering."""
        return np.diag(self.noise) + self.variances[0] * self._local

    def fitted(self, design: FloatArray, spread: float) -> tuple[FloatArray, FloatArray]:
        """The constants, then the weights of the columns at each time; and their covariance.

        Those weights have a prior of sd ``spread``.
        """
        terms = np.hstack([self.constants, design])
        prior = np.repeat([_FREE, spread**2], [self.constants.shape[1], design.shape[1]])
        weighted = np.linalg.solve(self.covariance, terms).T
        covariance = np.linalg.inv(weighted @ terms + np.diag(1 / prior))
        return covariance @ weighted @ self.traces, covariance
