"""Things to paste into a paper: tables of a result, and its methods in words, with their references."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mcinv.formats.files import write_file
from mcinv.formats.tables.table import write_csv
from mcinv.likelihood.term import Fit
from mcinv.posterior import text
from mcinv.posterior.record import Record

_JGR = "Journal of Geophysical Research: Solid Earth"
# The key, and then the authors, year, title, journal, volume and DOI.
_REFERENCES = {
    "wu2024": (
        "Wu, H. and Sui, S. and Shen, W.",
        2024,
        "Incorporating {H}-$\\kappa$ stacking with {Monte Carlo} joint inversion of multiple seismic "
        "observables: A case study for the northwestern {US}",
        _JGR,
        129,
        "10.1029/2023JB027952",
    ),
    "zhu2000": (
        "Zhu, L. and Kanamori, H.",
        2000,
        "{Moho} depth variation in southern {California} from teleseismic receiver functions",
        "Journal of Geophysical Research",
        105,
        "10.1029/1999JB900322",
    ),
    "delph2019": (
        "Delph, J. R. and Levander, A. and Niu, F.",
        2019,
        "Constraining crustal properties using receiver functions and the autocorrelation of "
        "earthquake-generated body waves",
        _JGR,
        124,
        "10.1029/2019JB017929",
    ),
    "mroczek2021": (
        "Mroczek, S. and Tilmann, F.",
        2021,
        "Joint ambient noise autocorrelation and receiver function analysis of the {Moho}",
        "Geophysical Journal International",
        225,
        "10.1093/gji/ggab065",
    ),
}
_SAMPLERS = {
    "metropolis": "an adaptive Metropolis-Hastings sampler",
    "emcee": "the ensemble sampler emcee",
    "wu2024": "the recipe of @wu2024, which selects an ensemble of models and gives no posterior",
}


def _data_in_words(fit: Fit) -> str:
    title, span, kind = (
        fit.attrs.get("title", fit.name),
        f"{fit.x.min() + 0.0:.3g} to {fit.x.max():.3g} s",
        fit.attrs.get("kind"),
    )
    if kind == "constraint":
        rows = zip(fit.attrs["quantities"].split(), fit.observed, fit.sigma, strict=True)
        return "outside estimates of " + ", ".join(
            f"{name} ({mean:g} ± {sd:g})" for name, mean, sd in rows
        )
    if kind in ("reflection", "autocorrelation"):
        return f"autocorrelations ({title}) [@delph2019; @mroczek2021]"
    if kind == "energy":
        return f"the Moho's multiples, as in H-κ stacking [@zhu2000] ({span}, {title.rpartition(', ')[2]})"
    return f"{title if title.startswith(('Rayleigh', 'Love', 'S ', 'P ')) else title[0].lower() + title[1:]} ({span})"


def _sentences(record: Record) -> Iterator[str]:
    info, prior, settings = record.summary, record.prior, record.summary.settings
    data = [_data_in_words(fit) for fit in record.fits()]
    data += ["the H-κ energy in the form of @wu2024"] * (
        settings.get("energy") == "paper" and bool(info.energy)
    )
    version = (info.versions or {}).get("mcinv", "")
    yield f"We inverted the data of {info.station} with mcinv {version}, a Bayesian joint inversion after @wu2024."
    yield f"The data were: {'; '.join(data) or 'none'}."
    if "events" in (group := record.arrays.by_name()):
        yield f"The receiver functions came from {group['events']['slowness'].values.size} earthquakes."
    moho = prior.ranges.get("moho_depth")
    yield (
        f"The prior, `{prior.name}`, had {len(prior.names)} free parameters"
        + (f", and allowed the Moho from {moho.low:g} to {moho.high:g} km." if moho else ".")
    )
    if any(fit.attrs.get("kind") == "dispersion" for fit in record.fits()):
        earth = "spherical" if settings.get("spherical", True) else "flat"
        loss = "with" if settings.get("attenuation", True) else "without"
        yield f"Surface waves were computed for a {earth} earth, {loss} attenuation."
    yield "The size of each data set's errors was inferred with the model" + (
        ", and errors were taken to be partly shared between periods and between earthquakes from one direction."
        if info.errors == "shared"
        else ", and the errors of different periods and earthquakes were taken as independent."
    )
    chains, draws = record["moho_depth"].shape
    sampler = _SAMPLERS[settings["sampler"]]
    yield f"We kept {draws} draws from each of {chains} chains of {sampler} (seed {settings['seed']})."
    if (free := [item for item in info.parameters.values() if item["sd"] > 0]) and settings[
        "sampler"
    ] != "wu2024":
        yield (
            f"The chains {'converged' if info.converged else 'did NOT converge'}: the largest R̂ was "
            f"{max(item['r_hat'] for item in free):.3f}, and the smallest bulk effective sample size "
            f"{min(item['ess_bulk'] for item in free):.0f}."
        )
    if info.reliable:
        depth = text.estimate("moho_depth", info.parameters["moho_depth"])
        yield f"The Moho lies at {depth} km (mean and standard deviation)."
    else:
        yield "The Moho is NOT reliable as it stands. " + " ".join(
            f.text for f in info.verdict if f.bears_on("moho_depth")
        )


def _bibtex(key: str) -> str:
    fields = zip(
        ("author", "year", "title", "journal", "volume", "doi"), _REFERENCES[key], strict=True
    )
    return (
        f"@article{{{key},\n"
        + "".join(f"  {name} = {{{value}}},\n" for name, value in fields)
        + "}\n"
    )


def write_for_paper(record: Record, folder: Path) -> None:
    """profile.csv, fits.csv, methods.md and references.bib."""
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
        table += [[fit.name, *row] for row in np.transpose(rows).tolist()]
    headings = (
        "data x observed sigma sigma_inferred predicted_q05 predicted_q50 predicted_q95 residual"
    )
    write_csv(folder / "fits.csv", headings.split(), table)
    words = " ".join(_sentences(record))
    write_file(folder / "methods.md", words + "\n")
    write_file(
        folder / "references.bib",
        "\n".join(_bibtex(key) for key in _REFERENCES if f"@{key}" in words),
    )
