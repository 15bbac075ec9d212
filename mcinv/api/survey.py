"""Checks, stacks or inverts every station of a survey file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mcinv.data.error_model import stored_errors
from mcinv.data.settings import settled
from mcinv.data.station import Station, remarks_of, stacks_of, traces_of
from mcinv.errors import InputError, Remarks, require_whole
from mcinv.formats.files import PathLike, safe_name, write_file, write_json
from mcinv.formats.results.outputs import Output
from mcinv.formats.results.stored import Profile, Summary
from mcinv.posterior.record import Record
from mcinv.priors.prior import is_unnamed
from mcinv.runtime.fingerprint import fingerprint
from mcinv.simulation.stations import demo_model, simulate
from mcinv.survey.batch import Task, once, run_each
from mcinv.survey.outcomes import Row, columns_of
from mcinv.survey.plan import Job, Regional, read_survey, station_of, station_text
from mcinv.survey.profiles import profile

from .choice import chosen_prior
from .inversion import check, invert
from .problem import prepare
from .stacks import hk_stack

# The release whose posteriors this one gives again from the same data, prior and errors.
_METHOD = "0.1.0"
_LISTED = 20  # stations that a printed survey describes


@dataclass(frozen=True, repr=False)
class Survey:
    """The outcome for each station of an array.

    Attributes
    ----------
    folder : Path
        Where the results are.

    Examples
    --------
    >>> table = mcinv.check_survey("survey.toml").summary()
    >>> set(table["status"])
    {'done'}
    """

    folder: Path
    _rows: list[Row]
    _remarks: Remarks

    @property
    def reused(self) -> int:
        """The number of stations that were already done."""
        return sum(row.get("reused", False) for row in self._rows)

    def summary(self) -> Any:
        """stations.csv as a pandas table."""
        import pandas

        return pandas.DataFrame(self._rows, columns=columns_of(self._rows)).set_index("station")

    def __repr__(self) -> str:
        done = [row for row in self._rows if row["status"] == "done"]
        judged = [row for row in done if row["reliable"] != ""]
        reliable = sum(row["reliable"] for row in judged)
        failed = [
            f"{r['station']} failed: {r['reason']}" for r in self._rows if r["status"] == "failed"
        ]
        lines = [*self._remarks.notes, *(f"Warning: {w}" for w in self._remarks.warnings)]
        lines += [*map(_line, done[:_LISTED]), *failed[:_LISTED]]
        verdicts = f", {reliable} reliable" * bool(judged or not done)
        lines.append(f"{len(done)} done ({self.reused} before){verdicts}; {len(failed)} failed")
        if judged and not reliable:
            lines.append("No station's data support a Moho depth by themselves.")
        return "\n".join(lines)


def require_some_done(survey: Survey, source: object) -> None:
    """For the command, whose exit status says whether any station could be done."""
    if not any(row["status"] == "done" for row in survey._rows):
        is_input = any(row.get("is_bad_input") for row in survey._rows)
        raise (InputError if is_input else OSError)(f"{source}: no station could be done")


def _line(row: Row) -> str:
    if "moho_depth" in row:
        found = f"Moho {row['moho_depth']:.1f} ± {row['moho_depth_sd']:.1f} km, "
        found += "reliable" if row["reliable"] else "NOT reliable"
    else:
        found = f"{row['accepted']} accepted" if "accepted" in row else row["data"]
    return f"{row['station']}: {found}" + f"\n    {row['reason']}" * bool(row["reason"])


def _stored(claim: Output, key: str, station: Station) -> Summary | None:
    """The result in the folder, if it is whole and was made from this input."""
    try:
        summary = Summary.read(claim.folder / "summary.json")
        if not claim.holds(["posterior.nc"]):
            if claim.has_changed("posterior.nc"):
                return None
            Record.read(claim.folder / "posterior.nc")
    except InputError:
        return None
    prior = station.prior
    if not (is_unnamed(prior) and "quick_fit" in summary.extras):  # else the same data chose it
        prior = chosen_prior(station, prior, Remarks()).prior
        if summary.settings.get("prior", prior.name) != prior.name:
            return None
    settings = settled(station, [prior])
    if stored := summary.settings.get("error_model"):
        is_same = stored_errors(stored) == settings.error_model
    else:  # a result need not hold one, and then only independent errors are known to be the same
        is_same = summary.errors == settings.errors == "independent"
    if not is_same and (station.dispersion or traces_of(station) or station.autocorrelations):
        return None
    marker = Profile.of(claim.folder, summary)
    return summary if marker and marker.fingerprint == key else None


def _placed(job: Job, regional: Regional, row: Row) -> Station:
    station = station_of(job, regional)
    row |= {"latitude": station.latitude, "longitude": station.longitude}
    return station


def _verdict(info: Summary) -> Row:
    row: Row = {"reliable": info.reliable, "converged": info.converged}
    for name, item in info.parameters.items():
        row |= {name: item["mean"], f"{name}_sd": item["sd"]}
    row |= {f"{name}_probability": value for name, value in (info.probabilities or {}).items()}
    return row | {"reason": " ".join(info.reasons)}


def _invert(
    job: Job, regional: Regional, folder: Path, settings: dict[str, Any], report: bool, row: Row
) -> None:
    """profile.json is written last, and marks the station as done."""
    station = _placed(job, regional, row)
    claim = Output(folder, "posterior", remarks_of(station).sources, report)
    key = fingerprint(station, settings, _METHOD)
    if not (info := (reused := _stored(claim, key, station))):
        record = invert(station, jobs=1, output=folder, report=False, **settings)._record
        info, moho = record.summary, record.summary.parameters["moho_depth"]["mean"]
        with Output(folder, "profile").staged() as scratch:
            marker = Profile(fingerprint=key, moho_depth=moho, values=profile(record))
            write_json(scratch / "profile.json", marker.content())
            write_file(scratch / "surveyed.toml", station_text(job, regional, station, folder))
    if report and not (folder / "report.html").exists():
        from mcinv.report.pages import write_inversion

        with claim.staged(adding=True) as scratch:
            write_inversion(Record.read(folder / "posterior.nc"), scratch)
    row |= _verdict(info) | {"reused": bool(reused)}


def _stack(
    job: Job, regional: Regional, folder: Path, settings: dict[str, Any], report: bool, row: Row
) -> None:
    station = _placed(job, regional.without_data(), row)
    row["reused"] = once(
        Output(folder, "stack", remarks_of(station).sources, report),
        "hk",
        fingerprint(station, settings, report, version("mcinv")),
        partial(hk_stack, station, output=folder, report=report, **settings),
    )
    row |= _verdict(Summary.read(folder / "summary.json"))


def _check(job: Job, regional: Regional, row: Row) -> None:
    station = check(_placed(job, regional, row))
    data = [f"{len(band)} receiver functions" for band in station.receiver_functions]
    data += [f"{len(band)} S receiver functions" for band in station.s_receiver_functions]
    data += [curve.name for curve in station.dispersion]
    data += ["a waveform"] * len(stacks_of(station, "P")) + ["an S waveform"] * len(
        stacks_of(station, "S")
    )
    data += [f"{traces.component} autocorrelations" for traces in station.autocorrelations]
    data += [f"a constraint on {item.quantity}" for item in station.constraints]
    row |= {"data": ", ".join(data), "reliable": "", "reason": "; ".join(station.warnings)}


def _claimed(
    survey: PathLike,
    output: PathLike,
    maps: Sequence[PathLike],
    work: Callable[..., None],
    stems: dict[str, str],
    settings: dict[str, Any],
    report: bool,
) -> tuple[dict[str, Task], Output, Remarks]:
    """Each station's task, once all the names that they will write are seen to be free.

    ``stems`` has the purposes for which a task writes.
    """
    remarks = Remarks()
    todo, regional = read_survey(Path(survey), remarks, maps)
    folder, tasks = Path(output).absolute(), dict[str, Task]()
    table = Output(folder, "survey", remarks.sources | {job.path for job in todo})
    for job in todo:
        place = folder / "stations" / safe_name(job.name)
        for purpose, stem in stems.items():
            Output(place, purpose, report=report, stem=stem)
        tasks[job.name] = partial(work, job, regional, place, settings, report)
    return tasks, table, remarks


def run_survey(
    survey: PathLike,
    output: PathLike,
    *,
    maps: Sequence[PathLike] = (),
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    max_steps: int | None = None,
    report: bool = True,
    progress: bool = False,
) -> Survey:
    """Invert every station of a survey file into output/stations, and list them in stations.csv.

    Only what is missing or changed is done. ``scheduler`` is the address of a dask scheduler, or
    a cluster object. Without it, ``jobs`` local workers are started, so a script must make this
    call under ``if __name__ == "__main__":``. ``maps`` are dispersion maps, beside the file's.

    Parameters
    ----------
    survey : path
        The survey file.
    output : path
        The folder for the results.
    maps : paths
        Maps of Rayleigh phase velocity, beside the survey file's.
    seed : int
        The same seed gives the same result.
    jobs : int, optional
        The number of processes. The default is all cores on Linux, and one elsewhere.
    scheduler : str or cluster, optional
        A dask scheduler to join, in place of local workers.
    max_steps : int, optional
        The cap on the kept steps of each walker.
    report : bool
        Whether to write report.html and its figures.
    progress : bool
        Whether to show progress.

    Examples
    --------
    >>> survey = mcinv.run_survey("survey.toml", "out/survey", report=False)
    >>> set(survey.summary()["status"])
    {'done'}
    """
    require_whole(seed=seed, jobs=jobs, max_steps=max_steps)
    settings = {"seed": int(seed), "max_steps": max_steps}
    tasks, table, remarks = _claimed(
        survey, output, maps, _invert, {"posterior": "", "profile": ""}, settings, report
    )
    if scheduler is None:  # compile once, not in every worker
        prepare(simulate(demo_model(), events=8), "azimuthal", ())
    return Survey(table.folder, run_each(tasks, table, jobs, scheduler, progress), remarks)


def hk_survey(
    survey: PathLike,
    output: PathLike,
    *,
    jobs: int | None = None,
    scheduler: Any = None,
    report: bool = True,
    progress: bool = False,
    **options: Any,
) -> Survey:
    """``hk_stack`` with these ``options`` at every station, in the manner of ``run_survey``.

    Parameters
    ----------
    survey : path
        The survey file.
    output : path
        The folder for the results.
    jobs : int, optional
        The number of processes. The default is all cores on Linux, and one elsewhere.
    scheduler : str or cluster, optional
        A dask scheduler to join, in place of local workers.
    report : bool
        Whether to write report.html and its figures.
    progress : bool
        Whether to show progress.
    **options
        Those of ``hk_stack``.

    Examples
    --------
    >>> table = mcinv.hk_survey("survey.toml", "out/stacks", report=False).summary()
    """
    tasks, table, remarks = _claimed(
        survey, output, (), _stack, {"stack": "", "done": "hk"}, options, report
    )
    return Survey(table.folder, run_each(tasks, table, jobs, scheduler, progress), remarks)


def check_survey(
    survey: PathLike, *, jobs: int | None = None, scheduler: Any = None, progress: bool = False
) -> Survey:
    """``check`` at every station, in the manner of ``run_survey``. Nothing is written.

    Parameters
    ----------
    survey : path
        The survey file.
    jobs : int, optional
        The number of processes. The default is all cores on Linux, and one elsewhere.
    scheduler : str or cluster, optional
        A dask scheduler to join, in place of local workers.
    progress : bool
        Whether to show progress.

    Examples
    --------
    >>> table = mcinv.check_survey("survey.toml").summary()
    """
    todo, regional = read_survey(Path(survey), remarks := Remarks())
    tasks = {job.name: partial(_check, job, regional) for job in todo}
    return Survey(Path(survey).parent, run_each(tasks, None, jobs, scheduler, progress), remarks)
