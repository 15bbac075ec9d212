"""The tables behind an inversion's figures."""

import re
from pathlib import Path

import numpy as np

from mcinv.formats.tables.table import write_csv
from mcinv.posterior.record import Record


def write_tables(record: Record, folder: Path) -> None:
    """profile.csv and fits.csv."""
    depths, models = np.append(np.arange(0, 80, 0.25), np.arange(80, 201.0)), record.models(1500)
    columns = {"depth_km": depths}
    for name, unit in {"vs": "km_s", "vp": "km_s", "density": "g_cm3"}.items():
        values = models.at(name, depths)
        rows = values.mean(axis=0), *np.quantile(values, [0.05, 0.5, 0.95], axis=0)
        columns |= {
            f"{name}_{key}_{unit}": row
            for key, row in zip(("mean", "q05", "q50", "q95"), rows, strict=True)
        }
    write_csv(folder / "profile.csv", list(columns), np.transpose(list(columns.values())).tolist())
    table = []
    for fit in record.fits():
        scale = 1.0 if fit.noise_scale is None else float(np.median(fit.noise_scale))
        low, middle, high = np.quantile(fit.predicted, [0.05, 0.5, 0.95], axis=0)
        rows = (
            fit.x,
            fit.observed,
            fit.sigma,
            scale * fit.sigma,
            low,
            middle,
            high,
            fit.observed - middle,
        )
        named = re.search(r"\((.+)\)$", fit.attrs.get("y_label", ""))
        units = (
            ("", "as each quantity")
            if fit.attrs.get("kind") == "constraint"
            else ("s", named[1] if named else "1")
        )
        table += [[fit.name, *row, *units] for row in np.transpose(rows).tolist()]
    headings = "data x observed sigma sigma_inferred predicted_q05 predicted_q50 predicted_q95 residual x_unit unit"
    write_csv(folder / "fits.csv", headings.split(), table)
