"""The result of an inversion, as a user holds it."""

from pathlib import Path
from typing import Any

from mcinv.data.files import PathLike, result_folder, staged, write_json
from mcinv.data.models import write_model, write_model96
from mcinv.posterior.record import Record
from mcinv.posterior.text import describe_result

_FIGURES = ("profile", "fits", "events", "marginals", "tradeoffs", "chains")


class Answer:
    """What every result for one station can say. ``_info`` is the content of summary.json."""

    _info: dict[str, Any]

    @property
    def station(self) -> str:
        return str(self._info["station"])

    @property
    def reliable(self) -> bool:
        """False if the result should not be used as it stands; ``warnings`` says why."""
        return bool(self._info["reliable"])

    @property
    def warnings(self) -> list[str]:
        return list(self._info["warnings"])

    def __repr__(self) -> str:
        return describe_result(self._info)

    def _repr_html_(self) -> str:
        from mcinv.report.pages import answer_html

        return answer_html(self._info)

    def summary(self) -> Any:
        """A pandas table of the reported quantities: mean, sd, quantiles and so on."""
        import pandas

        return pandas.DataFrame(self._info["parameters"]).T


class Posterior(Answer, Record):
    """What ``invert`` returns. ``posterior["moho_depth"]`` gives draws as ``[chain, draw]``."""

    @property
    def converged(self) -> bool:
        """Whether R̂ < 1.01 and bulk ESS ≥ 400 for every free reported quantity."""
        return bool(self._info["converged"])

    @property
    def families(self) -> list[dict[str, Any]]:
        """Each peak of the Moho, likeliest first: its ``probability`` and its ``parameters``."""
        return list(self._info["families"])

    def to_arviz(self) -> Any:
        """The same as ``arviz.from_netcdf`` gives for posterior.nc."""
        from mcinv.posterior.arviz import inference_data

        return inference_data(self._groups)

    def plot_profile(self, ax: Any = None, quantity: str = "vs") -> Any:
        """Draw the density of ``"vs"``, ``"vp"`` or ``"density"`` with depth; returns the axes."""
        from mcinv.report.inversion import plot_profile
        from mcinv.report.style import axes

        return plot_profile(self, axes(ax, (4, 5.5)), quantity)

    def figure(self, name: str) -> Any:
        """One of the report's figures: profile, fits, events, marginals, tradeoffs or chains."""
        from mcinv.report.inversion import FIGURES

        if name not in FIGURES or (figure := FIGURES[name].draw(self)) is None:
            raise ValueError(
                f"this result has no figure {name!r}; the report's are {', '.join(FIGURES)}"
            )
        return figure

    def save(self, folder: PathLike, report: bool = True) -> None:
        """Write posterior.nc, summary.json, the mean model, and report.html with its figures."""
        owned = ["report.html", *(f"figures/{name}.png" for name in _FIGURES)]
        with staged(result_folder(folder, "posterior.nc"), owned) as scratch:
            self._write(scratch / "posterior.nc")
            write_json(scratch / "summary.json", self._info)
            model = self.mean_model()
            write_model(scratch / "mean_model.txt", model)
            write_model96(
                scratch / "mean_model.mod", model, f"{self.station}: mean model from mcinv"
            )
            if report:
                from mcinv.report.pages import write_inversion

                write_inversion(self, scratch)


def read_posterior(path: PathLike) -> Posterior:
    """A stored result, from its posterior.nc or from the folder that holds it."""
    path = Path(path)
    return Posterior._read(path / "posterior.nc" if path.is_dir() else path)
