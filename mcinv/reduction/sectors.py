"""R and T in sectors of back-azimuth and slowness, with the covariance of their errors.

A sector's error has three parts: the noise of its events; scattering, which rays of like slowness share; and
harmonics of degree 1 and 2, which any dipping or anisotropic structure makes. The last show on T a quarter of
a cycle from where they do on R (Shiomi & Park 2008), and so are no proof of the structure that is modelled.

A turned sensor puts a share of R on T. So the horizontals are turned until direct P has no mean on T, and a
synthetic is treated alike. What T's mean shows later is then the earth's, even if all events come from one side.
"""

from functools import cached_property
from itertools import product

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from mcinv.data.error_model import ErrorModel
from mcinv.data.observations import EventReceiverFunctions
from mcinv.forward.model import FloatArray

from .harmonics import scatter
from .moveout import Phase

FEWEST = 8  # events
TURNED_UNTIL = 1.5  # s; chosen: the end of the direct P that measures the turn
_SHARES = np.geomspace(0.01, 100, 9)  # of the usual variance between directions
_FREE = 1.0  # the variance of a constant that nothing constrains, in (R/Z)²


def _labels(events: EventReceiverFunctions, errors: ErrorModel) -> np.ndarray:
    """Of each event, by Ward's clustering of their slowness vectors."""
    vectors = events.slowness * np.exp(1j * np.radians(events.back_azimuth))
    tree = linkage(np.column_stack([vectors.real, vectors.imag]), "ward")
    return fcluster(tree, int(errors.sector_count), "maxclust") - 1


def _turned(events: EventReceiverFunctions) -> tuple[FloatArray, FloatArray]:
    """T with no mean at direct P, and each event's share in that mean."""
    across = np.nan * events.amplitude if events.transverse is None else events.transverse
    direct = (events.time > -1) & (events.time < TURNED_UNTIL)
    shares = events.shares * np.isfinite(across[:, direct]).any(axis=1)
    radial, transverse = (shares @ np.nan_to_num(c[:, direct]) for c in (events.amplitude, across))
    return across - radial @ transverse / (radial @ radial + 1e-12) * events.amplitude, shares


class Sectors:
    """Of those events that have a back-azimuth, over a span in s. They are aligned already, for ``phase``.

    The rows of ``traces`` are each sector's R, and then the T of those sectors that have one. ``sector`` and
    ``is_transverse`` describe each row, and ``noise`` is its variance. ``rays`` has a row of the sectors' slowness
    and one of their back-azimuth, which are the same in every span. So are their ``shares`` in the turn.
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
        across, shares = _turned(events)
        self.shares = (members > 0) @ shares
        for whole in events.amplitude, across:
            has = np.isfinite(whole[:, inside]).sum(axis=1) > 0
            if rows and has.sum() < FEWEST / 2:
                break
            known = np.isfinite(whole := whole[has])
            whole = np.where(known, whole, np.nansum(whole, axis=0) / known.sum(axis=0).clip(1))
            traces, is_compared = whole[:, inside], inside | (events.time > 0) & known.all(axis=0)
            noise = scatter(traces, events.subset(has), errors, whole[:, is_compared]).noise
            weights = (members[:, has] > 0) / noise
            present = np.flatnonzero(total := weights.sum(axis=1))
            weights = weights[present] / total[present, None]
            rows.append(
                (weights @ traces, 1 / total[present], present, np.full(present.size, bool(rows)))
            )
        self.traces, noise, self.sector, self.is_transverse = map(
            np.concatenate, zip(*rows, strict=True)
        )
        # A sector of all but weightless events would leave the covariance singular.
        self.noise = np.minimum(noise, 100 * _FREE) + errors.waveform_floor**2
        self.usual = errors.direction_noise**2 * 2.5 / events.gauss
        self.constants = np.eye(len(rows))[self.is_transverse.astype(int)]  # R's mean, and T's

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

    def fitted(
        self, design: FloatArray, spread: float, is_direct: bool = True
    ) -> tuple[FloatArray, FloatArray]:
        """The constants, then the weights of the columns at each time; and their covariance.

        Those weights have a prior of sd ``spread``. T's constant is free if it ``is_direct`` P that is wanted,
        and is else only the scattering that all directions share.
        """
        terms = np.hstack([self.constants, design])
        prior = np.repeat([_FREE, spread**2], [self.constants.shape[1], design.shape[1]])
        if not is_direct:
            prior[1 : self.constants.shape[1]] = (
                self._errors.common_share * self.variances[0] + 1e-12
            )
        weighted = np.linalg.solve(self.covariance, terms).T
        covariance = np.linalg.inv(weighted @ terms + np.diag(1 / prior))
        return covariance @ weighted @ self.traces, covariance
