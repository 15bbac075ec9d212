"""Makes the package's global maps from the originals, and measures their errors against regional maps.

    python benchmarks/global_maps.py [--write]

Regional phase velocities are turned into group velocities, where there are none, by their slope with period.
"""

import sys

from common import DATA, need_shared, table  # isort: skip

import numpy as np
from nodal import COLUMNS
from scipy.interpolate import make_smoothing_spline

from mcinv.errors import Remarks
from mcinv.formats.earth import global_maps
from mcinv.formats.earth.maps import read_maps

MILLIHERTZ = np.arange(40, 5, -5)


def write():
    rows = np.array([np.loadtxt(DATA / f"global-maps/R.gv.{f}.txt") for f in MILLIHERTZ])
    assert np.ptp(rows[..., :2], axis=0).max() == 0
    np.savez_compressed(
        global_maps.FILE,
        period=1000 / MILLIHERTZ,
        longitude=rows[0, :, 0].astype(np.float32),
        latitude=rows[0, :, 1].astype(np.float32),
        velocity=np.round(1000 * rows[..., 2]).astype(np.int16),
    )


def regional(paths, is_phase, **keys):
    """Places, and group velocities there at the global maps' periods; NaN beyond the regional ones."""
    maps = sorted(
        (m for path in paths for m in read_maps(path, Remarks(), **keys)), key=lambda m: m.period
    )
    periods, wanted, found = np.log([m.period for m in maps]), np.log(1000 / MILLIHERTZ), []
    nodes = maps[-1].tree.data
    for place in nodes[:: len(nodes) // 600 + 1]:
        if all((values := [m.at(place) for m in maps])[i] is not None for i in range(len(maps))):
            curve = make_smoothing_spline(periods, [v[0] for v in values], lam=1e-3)
            group = curve(wanted) / (1 + is_phase * curve(wanted, 1) / curve(wanted))
            found.append((place, np.where(wanted <= periods[-1] + 1e-6, group, np.nan)))
    return map(np.array, zip(*found, strict=True))


if __name__ == "__main__":
    need_shared()
    if "--write" in sys.argv:
        write()
    regions = {
        "China, group": regional(
            (DATA / "nodal/maps/group").iterdir(), False, columns=COLUMNS, kind="group"
        ),
        "United States, from phase": regional(sorted(DATA.glob("us-phase-maps/helm*"))[1:], True),
    }
    rows = []
    for name, (places, theirs) in regions.items():
        ours, sigma = np.transpose(
            [[m.at(place) for m in global_maps.global_maps()] for place in places], (2, 0, 1)
        )
        miss, used = ours - theirs, np.isfinite(theirs).all(axis=0)
        steep = sigma[:, 0] > np.quantile(sigma[:, 0], 0.8)
        for label, own in ("", ~steep), (", steepest fifth", steep):
            rms, z = (np.sqrt(np.mean(v[own] ** 2, axis=0)) for v in (miss, miss / sigma))
            rows.append(
                [
                    name + label,
                    *(f"{a:.3f} ({b:.1f})" if a > 0 else "" for a, b in zip(rms, z, strict=True)),
                ]
            )
        moments = miss[:, used].T @ miss[:, used]
        rows.append(
            [
                "  correlation with 25 s",
                *(f"{c:.2f}" for c in moments[0] / np.sqrt(np.diag(moments) * moments[0, 0])),
            ]
        )
    table(["rms difference in km/s (and over σ)", *(f"{1000 / f:.0f} s" for f in MILLIHERTZ)], rows)
