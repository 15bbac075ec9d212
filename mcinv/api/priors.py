"""A look at a prior before any inversion."""

from dataclasses import dataclass
from itertools import starmap
from pathlib import Path
from typing import Any

from mcinv.errors import Remarks
from mcinv.formats.earth.prior_files import centred, find_centre, find_prior
from mcinv.formats.files import PathLike, write_file
from mcinv.formats.results.outputs import Output
from mcinv.formats.stations.writer import toml_table
from mcinv.forward import LayeredModel
from mcinv.forward.quantities import QUANTITIES
from mcinv.posterior import text
from mcinv.posterior.layers import quantities_of
from mcinv.posterior.statistics import describe
from mcinv.priors import Prior

_DRAWS = 4000


@dataclass(frozen=True, repr=False, eq=False)
class PriorView:
    """What ``view_prior`` returns.

    Attributes
    ----------
    prior : Prior
        As it was asked for, centred or not.
    models : LayeredModel
        A batch that is drawn from it.

    Examples
    --------
    >>> view = mcinv.view_prior("wu2024")
    >>> table, text = view.summary(), view.to_toml()
    """

    prior: Prior
    models: LayeredModel
    _sources: frozenset[Path] = frozenset()

    @property
    def _parameters(self) -> dict[str, dict[str, float]]:
        return {
            name: describe(values, QUANTITIES[name].period)
            for name, values in quantities_of(self.prior, self.models).items()
        }

    def summary(self) -> Any:
        """A pandas table of what the prior implies for each reported quantity."""
        import pandas

        return pandas.DataFrame(self._parameters).T

    def figure(self) -> Any:
        """Its profiles, and the distribution of each reported quantity."""
        from mcinv.report.priors import prior_figure

        return prior_figure(self.models)

    def to_toml(self) -> str:
        """The whole prior as a prior file."""
        whole = self.prior.to_dict()
        tables = {f"[{key}]": value for key, value in whole.items() if isinstance(value, dict)}
        head = {key: whole[key] for key in whole if key != "name" and f"[{key}]" not in tables}
        return "\n".join(starmap(toml_table, ({"": head} | tables).items())).lstrip()

    def save(self, folder: PathLike) -> None:
        """Write prior.png and prior.txt."""
        with Output(folder, "prior", self._sources).staged() as scratch:
            self.figure().savefig(scratch / "prior.png")
            write_file(scratch / "prior.txt", f"{self!r}\n")

    def __repr__(self) -> str:
        rows = text.answer_rows(self._parameters)
        rows[0][1] = "Mean ± sd"
        return "\n".join(
            [
                f"{self.prior.name}: {self.prior.description}",
                f"{len(self.prior.names)} free parameters. Once the constraints apply:",
                *text.aligned(rows),
            ]
        )


def view_prior(
    prior: PathLike | Prior,
    *,
    centre: PathLike | None = None,
    crust1: PathLike | None = None,
    position: tuple[float, float] | None = None,
    seed: int = 0,
) -> PriorView:
    """What a prior allows.

    Parameters
    ----------
    prior : str, path or Prior
        A name, a file or a prior.
    centre : path, optional
        A model file to centre it on.
    crust1 : path, optional
        The folder of CRUST1.0, to centre it on.
    position : pair of float, optional
        The latitude and longitude for that, in degrees.
    seed : int
        The same seed gives the same result.

    Examples
    --------
    >>> table = mcinv.view_prior("continental").summary()
    """
    remarks = Remarks()
    chosen = prior if isinstance(prior, Prior) else find_prior(prior, remarks)
    model = find_centre(
        {"centre": centre, "crust1": crust1}, Path(), position or (None, None), "prior", remarks
    )
    chosen = centred(chosen, model, centre or crust1)
    return PriorView(chosen, chosen.models(chosen.draw(_DRAWS, seed)), frozenset(remarks.sources))
