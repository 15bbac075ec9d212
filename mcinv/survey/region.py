"""The spatial model of one group of stations: the fields of Moho depth and Vp/Vs, and all that follow them."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from mcinv.forward.model import FloatArray
from mcinv.forward.quantities import OF_THE_SEDIMENT, QUANTITIES

from .fields import SHARED_KM, Patches, Places, deviates, matched, sharing
from .followers import Field, Given
from .hierarchy import REGION, USUAL_RATIO_SD, Hierarchy
from .members import ROOTED, Member, crustal_ps
from .peaks import PAIR
from .profiles import NODES, node_names

Fields = dict[str, tuple[FloatArray, FloatArray]]  # by name, the value and its sd at some places
# Chosen, in km: how far apart the lobes of one Ps may lie, and the largest sd of one.
_LOBES, _PULSE = 12.0, 4.0
# What no station's prior can represent biases them all alike: the mantle's true Q, Vp/Vs that changes with depth,
# and cover too thin to be told from its delay. These sds of that were measured on the tuning seeds of `volumes`,
# as shares of a velocity, and in km or s. In the crust it grows from nothing at the top, which short periods hold.
_GROWTH = np.minimum(2 * NODES["crust"], 1)
_MODEL_ERROR = {
    **dict.fromkeys(node_names("mantle", "vs"), 0.012),
    **dict.fromkeys(node_names("mantle", "vp"), 0.017),
    **dict(zip(node_names("crust", "vs"), 0.012 * _GROWTH, strict=True)),
    **dict(zip(node_names("crust", "vp"), 0.018 * _GROWTH, strict=True)),
    **dict.fromkeys(["z1p0", "z2p5", "sediment_thickness"], 0.12),
    "uppermost_mantle_vs": 0.008,
    "sediment_time": 0.05,
}
# Where the Moho is a ramp wider than the prior expects, every station takes the same part of it for the whole. The
# error in depth is this share of the km over a usual width; and the Vs just above and below is off by so many km/s
# for each km of that. All three were fitted on the spread Mohos of `volumes`.
_RAMP_SHARE, _USUAL_WIDTH, _RAMP_GRADIENT = 0.8, 4.5, 0.03
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)


def _squared(mean: FloatArray, sd: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean and sd of a thickness, from those of its square root."""
    values = np.maximum(mean[:, None] + sd[:, None] * _NODES, 0) ** 2
    first, second = (values**power @ _WEIGHTS / _WEIGHTS.sum() for power in (1, 2))
    return first, np.sqrt(np.maximum(second - first**2, 0))


class Region:
    """``known`` holds each value at the stations, given the array, and ``is_reached`` whose draws reach that."""

    def __init__(self, members: Sequence[Member], places: FloatArray, spacing: float) -> None:
        self._patches, tree = Patches(places, spacing), KDTree(places)
        cells = np.array([member.map_cell for member in members])
        near = [np.array(index) for index in tree.query_ball_point(places, 3 * SHARED_KM * cells)]
        shares = [
            sharing(np.linalg.norm(places[j] - place, axis=1) / cell)
            for place, j, cell in zip(places, near, cells, strict=True)
        ]
        peaks, shared = zip(
            *(m.likelihood(s.sum()) for m, s in zip(members, shares, strict=True)), strict=True
        )
        ratios = np.array(
            [
                np.array(m.before[1][:2])[:, 1]
                for m in members
                if m.before and m.before[1].sd[1] > 1e-9
            ]
        )
        ratio = (REGION[0, 1], USUAL_RATIO_SD)
        if ratios.size:
            ratio = ratios[:, 0].mean(), np.sqrt(np.mean(ratios[:, 1] ** 2) + ratios[:, 0].var())
        self._pair = Hierarchy(self._patches, peaks, np.array(shared), ratio)
        self.marginals = self._pair.marginals
        pair = np.array([found.mean.mean(axis=0) for found in self.marginals])
        pair_sd = np.sqrt(
            [np.diag(f.covariance.mean(axis=0)) + f.mean.var(axis=0) for f in self.marginals]
        )
        widths = np.array([m.alone.get("moho_width", [0.0])[0] for m in members])
        widths = np.array([s @ widths[j] / s.sum() for j, s in zip(near, shares, strict=True)])
        self._ramps = _RAMP_SHARE * np.maximum(widths - _USUAL_WIDTH, 0)
        self._lobes = np.hypot(self._unshared(members, pair[:, 0], near, shares), self._ramps)
        pair_sd[:, 0] = np.hypot(pair_sd[:, 0], self._lobes)
        draws = np.concatenate(
            [self._pair.at(Places(self._patches, places[core]))[2] for core in self._patches.cores],
            1,
        )
        self._errors = (draws - draws.mean(axis=-1, keepdims=True))[
            :, np.argsort(np.concatenate(self._patches.cores))
        ]

        values, self.is_reached = zip(*map(Member.given, members, self.marginals), strict=True)
        self.known: Fields = {}
        self._fields: dict[str, Field] = {}
        self._free = [
            name for k, name in enumerate(PAIR) if any(m.families[0].sd[k] > 1e-9 for m in members)
        ]
        for name in dict.fromkeys(name for own in values for name in own):
            absent = [0.0] * 5 + [np.nan] * 4 if name.endswith("_thickness") else [np.nan] * 9
            rows = np.array([own.get(name, absent) for own in values])
            if name in self._free:
                self.known[name] = pair[:, PAIR.index(name)], pair_sd[:, PAIR.index(name)]
                continue
            self.known[name] = (
                _squared(rows[:, 0], rows[:, 4]) if name in ROOTED else (rows[:, 0], rows[:, 4])
            )
            given = Given(rows[:, 0], rows[:, 1], rows[:, 2:4], rows[:, 5:], pair)
            # Vp and density vary from place to place as Vs does.
            like = self._fields.get(re.sub("(vp|density)_node", "vs_node", name))
            self._fields[name] = Field(self._patches, given, name != "ps_excess", like)
        if "ps_excess" in self.known:
            self.known["ps_time"] = tuple(
                np.array([m.alone.get("ps_time", [np.nan] * 2) for m in members]).T
            )

    @staticmethod
    def _unshared(
        members: Sequence[Member],
        moho: FloatArray,
        near: list[np.ndarray],
        shares: list[FloatArray],
    ) -> FloatArray:
        """The sd, at each station, of an error in the Moho that the likelihoods cannot know of.

        Where Ps is a broad or a double pulse, which no layered model fits, all stations lean to one lobe for
        the same reason, and their odds must not be multiplied. That shows as their own posteriors all lying to one
        side of the array's Moho.
        """
        offsets, is_used, found = np.zeros((3, moho.size))
        for i, peaks in (
            (i, m.posterior) for i, m in enumerate(members) if m.posterior and not m.is_faint
        ):
            apart = peaks.mean[:, 0] - moho[i]
            weights = (
                np.exp(peaks.log_weight)
                * (np.abs(apart) < _LOBES)
                * (peaks.covariance[:, 0, 0] < _PULSE**2)
            )
            offsets[i], is_used[i] = weights @ apart / (weights.sum() + 1e-9), weights.sum()
        for i, (index, share) in enumerate(zip(near, shares, strict=True)):
            weights = share * is_used[index] / (share @ is_used[index] + 1e-9)
            mean = weights @ offsets[index]
            found[i] = np.sqrt(max(mean**2 - weights**2 @ offsets[index] ** 2, 0))
        return found

    def _interpolated(self, values: FloatArray, where: FloatArray) -> FloatArray:
        distance, nearest = KDTree(self._patches.places).query(where, [1, 2, 3, 4])
        weights = 1 / (distance + self._patches.spacing) ** 2
        return np.average(np.append(values, 0)[nearest], 1, weights)

    def pair_at(
        self, where: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, Places]:
        """The mean, variance and draws of the Moho and Vp/Vs; the draws within one lobe of Ps; and the places."""
        places = Places(self._patches, where)
        mean, variance, pair = self._pair.at(places)
        lobes = self._interpolated(self._lobes, where)
        variance[0] += lobes**2
        more = lobes[:, None] * (
            places.waves @ (self._patches.amplitudes(None, 1, 0) * deviates("lobes"))
        )
        return (
            mean,
            variance,
            matched(np.array([pair[0] + more, pair[1]]), mean, variance),
            pair,
            places,
        )

    def at(self, where: FloatArray) -> tuple[Fields, dict[str, FloatArray]]:
        """Each field, and the draws ``[place, draw]`` of the reported quantities."""
        mean, variance, whole, pair, places = self.pair_at(where)
        fields, draws = Fields(), dict[str, FloatArray]()
        for name, field in self._fields.items():
            # The sediment's quantities have the same deviates, so that they rise and fall together.
            deviate = (
                "sediment"
                if name in OF_THE_SEDIMENT
                else name
                if name in (*QUANTITIES, "ps_excess")
                else None
            )
            own, spread, drawn = field.at(places, pair, self._errors, deviate)
            if field.informs.any():
                size, root = _MODEL_ERROR.get(name, 0), np.maximum(own, 0)
                error = np.sqrt(root**2 + size) - root if name in ROOTED else size * own
                if name in ("lowermost_crust_vs", "uppermost_mantle_vs"):
                    error = np.hypot(error, _RAMP_GRADIENT * self._interpolated(self._ramps, where))
                spread = spread + error**2
                if deviate:
                    drawn = matched(
                        drawn + error[:, None] * deviates(f"{deviate} error")[0], own, spread
                    )
            fields[name] = _squared(own, spread**0.5) if name in ROOTED else (own, spread**0.5)
            if deviate:
                drawn = drawn if name.endswith(("anisotropy", "excess")) else np.maximum(drawn, 0)
                draws[name] = drawn**2 if name in ROOTED else drawn
        for name in self._free:
            k = PAIR.index(name)
            fields[name], draws[name] = (mean[k], variance[k] ** 0.5), whole[k]
        if "ps_excess" in draws:
            delays = draws.pop("ps_excess") + crustal_ps(
                draws | {"cover_thickness": fields["cover_thickness"][0][:, None]}
            )
            draws["ps_time"], fields["ps_time"] = (
                delays.astype(np.float32),
                (delays.mean(axis=1), delays.std(axis=1)),
            )
        return fields, draws
