"""The result of an inversion, as a user holds it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcinv.errors import Flag, InputError
from mcinv.formats.earth.models import write_model, write_model96
from mcinv.formats.files import PathLike, write_json
from mcinv.formats.results.outputs import Output
from mcinv.formats.results.purposes import VECTOR
from mcinv.formats.results.stored import Summary
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.posterior.record import Record
from mcinv.posterior.text import describe_result
from mcinv.priors import Prior


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """What every result for one station can say."""

    _summary: Summary

    @property
    def station(self) -> str:
        return self._summary.station

    @property
    def reliable(self) -> bool:
        """False if the Moho should not be used as it stands; ``warnings`` says why."""
        return self._summary.reliable

    @property
    def warnings(self) -> list[str]:
        return list(self._summary.warnings)

    @property
    def flags(self) -> list[Flag]:
        """The verdict as data: each finding's ``code``, ``quantities``, ``text`` and ``advice``."""
        return self._summary.verdict

    def __repr__(self) -> str:
        return describe_result(self._summary)

    def _repr_html_(self) -> str:
        from mcinv.report.pages import render

        return render("answer", info=self._summary)

    def summary(self) -> Any:
        """A pandas table of the reported quantities: mean, sd, quantiles and so on."""
        import pandas

        return pandas.DataFrame.from_dict(self._summary.parameters, "index")


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Answer):
    """What ``invert`` returns. ``posterior["moho_depth"]`` gives draws as ``[chain, draw]``.

    Examples
    --------
    >>> posterior = mcinv.read_posterior("out/demo")
    >>> round(posterior["moho_depth"].mean())
    35
    >>> table, figure = posterior.summary(), posterior.figure("profile")
    """

    _record: Record

    def __getitem__(self, name: str) -> FloatArray:
        """The draws of a reported quantity or of a parameter of the prior, as ``[chain, draw]``."""
        return self._record[name]

    @property
    def prior(self) -> Prior:
        return self._record.prior

    def models(self, count: int | None = None) -> LayeredModel:
        """The sampled models as a batch: all, or ``count`` spread evenly through them."""
        return self._record.models(count)

    def mean_model(self) -> LayeredModel:
        """The mean of the likeliest mode, with sharp interfaces."""
        return self._record.mean_model()

    @property
    def converged(self) -> bool:
        """Whether R̂ < 1.01 and bulk ESS ≥ 400 for every free reported quantity."""
        return bool(self._summary.converged)

    @property
    def families(self) -> list[dict[str, Any]]:
        """Each mode of the Moho, likeliest first: its ``probability`` and its ``parameters``."""
        return list(self._summary.families)

    def to_arviz(self) -> Any:
        """The same as ``arviz.from_netcdf`` gives for posterior.nc."""
        from mcinv.posterior.arviz import inference_data

        return inference_data(self._record.arrays.by_name())

    def plot_profile(
        self, ax: Any = None, quantity: str = "vs", *, color: Any = None, label: str | None = None
    ) -> Any:
        """Draw the posterior against depth, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        quantity : {"vs", "vp", "density"}
        color, label : optional
            With either, the median and a 90% band are drawn, so that results can be overlaid.
            With neither, the density of the posterior is shaded.
        """
        from mcinv.report.inversion import plot_band, plot_profile
        from mcinv.report.style import PROFILE_LABELS, axes

        if quantity not in PROFILE_LABELS:
            raise ValueError(
                f"quantity must be one of {', '.join(PROFILE_LABELS)}, not {quantity!r}"
            )
        if color is None and label is None:
            return plot_profile(self._record, axes(ax, (4, 5.5)), quantity)
        return plot_band(
            self._record, axes(ax, (4, 5.5)), quantity, self["moho_depth"].mean() + 30, color, label
        )

    def figure(self, name: str, size: float | tuple[float, float] | None = None) -> Any:
        """One of the report's figures.

        Parameters
        ----------
        name : str
            profile, layers, fits, residuals, sensitivity, events, directions, marginals, tradeoffs or chains.
        size : float or (float, float), optional
            Its width in inches, such as 3.4 for one column; or its width and height. It is laid out for print.
        """
        from mcinv.report.inversion import FIGURES
        from mcinv.report.style import drawn

        return drawn(FIGURES, name, self._record, size, "this result")

    def save(self, folder: PathLike, report: bool = True, figures: str | None = None) -> None:
        """Write posterior.nc, summary.json, the mean model, and report.html with its figures."""
        require_format(figures, report)
        with Output(folder, "posterior", report=report).staged() as scratch:
            self._write(scratch, report, figures)

    def _write(self, scratch: Path, report: bool, figures: str | None) -> None:
        model = self.mean_model()  # before HDF5 is loaded, which lowers the peak of memory
        self._record.write(scratch / "posterior.nc")
        write_json(scratch / "summary.json", self._summary.content())
        write_model(scratch / "mean_model.txt", model)
        write_model96(scratch / "mean_model.mod", model, f"{self.station}: mean model from mcinv")
        if report:
            from mcinv.report.pages import write_inversion

            write_inversion(self._record, scratch, figures)


def require_format(figures: str | None, report: bool) -> None:
    if figures not in (None, *VECTOR) or (figures and not report):
        raise InputError(
            f"figures come with the report, as {' or '.join(VECTOR)} besides PNG; not as {figures}"
        )


def beside_truth(posterior: Posterior, truth: dict[str, float]) -> str:
    return describe_result(posterior._summary, truth)


def read_posterior(path: PathLike) -> Posterior:
    """A stored result, from its posterior.nc or from the folder that holds it.

    Parameters
    ----------
    path : path
        posterior.nc, or its folder.

    Examples
    --------
    >>> mcinv.read_posterior("out/demo").converged
    True
    """
    record = Record.read(Path(path, "posterior.nc") if Path(path).is_dir() else Path(path))
    return Posterior(record.summary, record)
