"""Takes each earthquake of a run through one process, across cores.

Each record is cut, checked for health, and processed. What the records show together of the clock
or of the sensor's orientation may then call for another pass.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from obspy import Catalog

from mcinv.errors import InputError, require_whole
from mcinv.formats.files import PathLike
from mcinv.formats.traces.conventions import REGIONAL
from mcinv.runtime.progress import progress_bar
from mcinv.runtime.workers import default_jobs, workers

from . import culling
from .archive import Rejection, UnusableError
from .catalogue import Event, find_events
from .cross_spectra import SPAN, cross_spectra, gathered
from .diagnosis import Symptoms, clock_errors, sensor_faults, symptoms
from .orientation import UNSTATED, Epoch, epochs, nearest_epoch, polarisations
from .presets import RfRecipe
from .receiver_functions import Preview, Result, preview
from .records import Record, cut, require_signal, with_origin
from .run import Run

# Kinds of rejection that mean a fault of the station where most records have one.
_OF_THE_STATION = "dead channel", "one channel", "clipped", "bad response", "no azimuth"


class Outcome(NamedTuple):
    """What came of one earthquake. Only a sound record has ``spectra``, its part in a joint deconvolution."""

    result: Result | Rejection
    spectra: dict[str, Any] | None = None
    polarised: dict[str, Any] | None = None  # its spectra, where it can orient the sensor
    setting: str = ""  # the sensor and its stated axes
    doubt: str = ""
    symptoms: Symptoms | None = None
    preview: Preview | None = None

    def rejected(self, name: str, reason: str) -> "Outcome":
        return Outcome(Rejection(name, reason), preview=self.preview)


Steps = tuple[Callable[..., Record], Callable[..., Result], Any, list[Event]]


def _one_event(steps: Steps, index: int, turns: list[Epoch], clock: float) -> Outcome:
    read, process, recipe, events = steps
    read, name = partial(read, events[index], turns=turns, clock=clock), events[index].name
    whole, record, found = None, None, Outcome(Rejection("", ""))
    try:
        if is_joint := getattr(recipe, "joint", False):
            with suppress(UnusableError):  # a gap or another fault may lie outside the usual window
                window = min(SPAN[0], recipe.window[0]), max(SPAN[1], recipe.window[1])
                whole = read(selection=replace(recipe, window=window))
                whole = None if whole.fault else whole
        record = whole.cropped(recipe.window) if whole else read(selection=recipe)
        if record.fault:
            raise UnusableError(record.fault)
        is_p, found = getattr(recipe, "phase", "P") == "P", found._replace(setting=record.setting)
        found = found._replace(symptoms=symptoms(whole or record) if is_p else None)
        if is_joint:
            found = found._replace(spectra=cross_spectra(whole or record, 1.8 * recipe.gauss))
        require_signal(record, recipe)
        found = found._replace(doubt=record.doubt)
        if "T" in record.motion and is_p:
            found = found._replace(polarised=found.spectra or cross_spectra(record, 1.5))
        found = found._replace(result=process(record, recipe))
    except UnusableError as error:
        found = found._replace(result=Rejection(name, str(error)))
    if record and isinstance(recipe, RfRecipe):
        found = found._replace(preview=preview(record, recipe, found.result))
    return found


def _events(run: Run, catalogue: PathLike | Catalog | None) -> list[Event]:
    named, rejections = find_events(catalogue, run.pieces, run.remarks)
    run.rejections += rejections
    if run.site.latitude is None and not any("gcarc" in piece.sac for piece in run.pieces):
        raise InputError(
            f"{run.pieces[0].path}: does not say where the station is; give --inventory, or --latitude and --longitude"
        )
    phase = getattr(run.recipe, "phase", "P")
    events = [with_origin(event, run.site, phase) for event in named]
    if count := sum(new is not old for new, old in zip(events, named, strict=True)):
        run.remarks.notes.append(
            f"header o is unset in {count} records; took their reference time as the origin, "
            f"since it puts {phase} inside them"
        )
    run.events = list(dict.fromkeys([*(e.name for e in events), *(r.item for r in rejections)]))
    run.excluded = culling.excluded_events(run.output, run.events, phase == "S", run.remarks)
    return events


def _symptoms(run: Run, outcomes: Mapping[str, Outcome]) -> list[Symptoms]:
    found = (o.symptoms for name, o in outcomes.items() if o.symptoms and name not in run.excluded)
    return sorted(found, key=lambda record: record.date)


def _orientation(outcomes: Sequence[Outcome]) -> list[Epoch]:
    if not (found := [outcome for outcome in outcomes if outcome.polarised]):
        return []
    spectra = gathered([outcome.polarised for outcome in found if outcome.polarised], ())
    return epochs(polarisations(spectra, [outcome.setting for outcome in found]))


def _unoriented(outcomes: Mapping[str, Outcome], turns: Sequence[Epoch]) -> Iterator[str]:
    """The events whose horizontals have no azimuth, neither a stated one nor one from the P waves."""
    for name, outcome in outcomes.items():
        if outcome.setting.startswith(UNSTATED):
            epoch = outcome.symptoms and nearest_epoch(turns, outcome.symptoms.date)
            if not (epoch and epoch.is_wrong):
                yield name


def _remark(run: Run, outcomes: Sequence[Outcome]) -> None:
    warnings, results = run.remarks.warnings, [outcome.result for outcome in outcomes]
    warnings += filter(None, dict.fromkeys(outcome.doubt for outcome in outcomes))
    for epoch in run.orientation:
        if epoch.is_wrong and epoch.is_stated:
            ending = "correct the metadata, or pass --reorient"
            if run.spectra:
                ending = (
                    f"the joint deconvolution allows for that, but for the single traces {ending}"
                )
            warnings.append(f"{epoch}; {'this is corrected' if run.recipe.reorient else ending}")
        elif epoch.events > 2:
            run.remarks.notes.append(str(epoch))
    if picked := sum(result.is_picked for result in results if isinstance(result, Result)):
        warnings.append(
            f"the headers of {picked} records give no origin time or put P outside them, so "
            "they were taken as cut around P, which was picked"
        )
    if near := sum(r.header["gcarc"] < REGIONAL for r in results if isinstance(r, Result)):
        warnings.append(
            f"{near} earthquakes are nearer than {REGIONAL:g}°, where the upper mantle's "
            "triplications bring several P waves of different slowness"
        )


def _common_faults(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """A warning for each fault of the metadata or of a channel that most of the records have."""
    reasons = [o.result.reason for o in outcomes if isinstance(o.result, Rejection)]
    faults = [reason for reason in reasons if reason.startswith(_OF_THE_STATION)]
    read = len(faults) + sum(bool(outcome.setting) for outcome in outcomes)
    for kind, count in Counter(reason.split(":")[0] for reason in faults).items():
        if 2 * count > read:
            yield f"{count} of {read} records have one fault, {next(f for f in faults if f.startswith(kind))}"


def all_events(
    run: Run,
    catalogue: PathLike | Catalog | None,
    rate: float,
    needed: str,
    process: Callable[..., Result],
    jobs: int | None,
    progress: bool,
) -> list[Result]:
    """The results that pass their checks. ``run`` gets the rejections, the orientation and any spectra."""
    require_whole(jobs=jobs)
    events = _events(run, catalogue)
    site = replace(run.site, guesses_azimuth=run.recipe.reorient)
    read = partial(cut, pieces=run.pieces, site=site, rate=rate, needed=needed)
    steps = read, process, run.recipe, events
    with workers(steps, jobs or default_jobs()) as each, progress_bar(progress, True) as show:

        def one_pass(turns: list[Epoch], clock: Mapping[str, float]) -> dict[str, Outcome]:
            tasks = [(i, turns, clock.get(event.name, 0.0)) for i, event in enumerate(events)]
            found = {}
            for event, outcome in zip(events, each(_one_event, tasks), strict=True):
                found[event.name] = outcome
                show(f"Processing {len(events)} earthquakes", len(found) / len(events))
            return found

        outcomes = one_pass([], {})
        clock, warning = clock_errors(_symptoms(run, outcomes))
        if clock:
            run.remarks.warnings.append(warning)
            outcomes = one_pass([], clock)
        run.remarks.warnings += _common_faults(list(outcomes.values()))
        spoiled: dict[str, str] = {}
        for finding in sensor_faults(_symptoms(run, outcomes)):
            run.remarks.warnings.append(finding.warning)
            spoiled |= dict.fromkeys(finding.events, finding.reason)
        run.orientation = _orientation(
            [o for name, o in outcomes.items() if name not in spoiled and name not in run.excluded]
        )
        reason = "no azimuth: too few clear P waves to orient the horizontals by"
        spoiled = dict.fromkeys(_unoriented(outcomes, run.orientation), reason) | spoiled
        if run.recipe.reorient and (wrong := [e for e in run.orientation if e.is_wrong]):
            turned = one_pass(wrong, clock)
            outcomes = {  # `gathered` turns the spectra
                name: o._replace(result=turned[name].result, preview=turned[name].preview)
                for name, o in outcomes.items()
            }
    outcomes |= {name: outcomes[name].rejected(name, reason) for name, reason in spoiled.items()}
    run.previews = [outcome.preview for outcome in outcomes.values() if outcome.preview]
    if rows := [outcome.spectra for outcome in outcomes.values() if outcome.spectra]:
        run.sound_spectra = gathered(rows, run.orientation)
    for name in set(run.excluded) & set(outcomes):
        own = outcomes[name].result
        also = f"; {own.reason}" if isinstance(own, Rejection) else ""
        outcomes[name] = outcomes[name].rejected(name, culling.REASON + also)
    _remark(run, list(outcomes.values()))
    results = [outcome.result for outcome in outcomes.values()]
    run.rejections += [result for result in results if isinstance(result, Rejection)]
    return [result for result in results if isinstance(result, Result)]


def columns(results: list[Result], component: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Amplitudes, slownesses and back-azimuths."""
    rows = [(r.traces[component], r.slowness, r.header["baz"]) for r in results]
    amplitude, slowness, back_azimuth = map(np.array, zip(*rows, strict=True))
    return amplitude, slowness, back_azimuth
