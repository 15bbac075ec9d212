"""Inverts one station."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from itertools import takewhile
from typing import Any, Literal, get_args

from threadpoolctl import threadpool_limits

from mcinv.data.station import Station, remarks_of
from mcinv.errors import InputError, require_whole
from mcinv.formats.files import PathLike
from mcinv.formats.results.checkpoint import Checkpoint
from mcinv.formats.results.outputs import Output
from mcinv.formats.stations.reader import as_station
from mcinv.formats.stations.writer import toml_value
from mcinv.likelihood.joint import LogPosterior
from mcinv.likelihood.paper import paper_scores, step_sizes
from mcinv.likelihood.term import Term
from mcinv.posterior.assemble import assemble
from mcinv.posterior.layers import watched
from mcinv.priors import Prior
from mcinv.priors.catalogue import DEFAULT_PRIOR
from mcinv.priors.prior import partitions_of
from mcinv.priors.units import unknown
from mcinv.runtime.fingerprint import fingerprint
from mcinv.runtime.progress import Show, progress_bar
from mcinv.runtime.workers import default_jobs
from mcinv.sampling import recipe
from mcinv.sampling.chains import Chains
from mcinv.sampling.state import State
from mcinv.sampling.target import Draws

from .posterior import Posterior, require_format
from .problem import prepare
from .provenance import provenance
from .trials import tried

Sampler = Literal["metropolis", "emcee", "wu2024"]


def check(station: Station | PathLike) -> Station:
    """Read a station and set up its likelihood, but sample nothing. Print the result.

    Parameters
    ----------
    station : Station or path
        A station, its station file, or the folder that holds station.toml.

    Examples
    --------
    >>> station = mcinv.check("out/demo/station")
    >>> assumed, doubtful = station.notes, station.warnings
    """
    station = as_station(station)
    prepared = prepare(station, None, ()).station
    values = asdict(prepared.options)["error_model"]
    listed = ", ".join(f"{name} = {toml_value(value)}" for name, value in values.items())
    note = f"error model, with {prepared.options.errors} errors: {listed}"
    return replace(station, notes=(*prepared.notes, note), warnings=prepared.warnings)


def log_posterior(
    station: Station | PathLike,
    prior: PathLike | Prior | None = None,
    *,
    terms: Sequence[Term] = (),
) -> LogPosterior:
    """The log-posterior that ``invert`` samples, for use with a sampler of your own.

    Parameters
    ----------
    station : Station or path
        A station, its station file, or the folder that holds station.toml.
    prior : str, path or Prior, optional
        Replaces the station file's prior.
    terms : sequence of Term
        Added to the likelihood.

    Examples
    --------
    >>> target = mcinv.log_posterior("out/demo/station")
    >>> target(target.draw(64, seed=1)).shape
    (64,)
    """
    return prepare(as_station(station), prior, terms).target


def _sample(
    target: LogPosterior,
    settings: dict[str, Any],
    jobs: int,
    checkpoint: Checkpoint | None,
    show: Show,
) -> Draws:
    def after(state: Any, text: str, fraction: float) -> None:
        if checkpoint:
            checkpoint.save(state)
        show(text, fraction)

    if settings["sampler"] == "wu2024":
        scores = partial(paper_scores, target)
        adopt = partial(recipe.adopted, target, scores)
        return recipe.run_recipe(
            target,
            scores,
            step_sizes(target.prior),
            settings["seed"],
            checkpoint.load(recipe.RecipeState, adopt) if checkpoint else recipe.RecipeState(),
            lambda state: after(
                state, f"Step {state.steps} of {recipe.STEPS}", state.steps / recipe.STEPS
            ),
        )
    sediment = [f"{unit.name}_thickness" for unit in target.prior.units if unit.role == "sediment"]
    axes = [
        [i for i, n in enumerate(target.names) if n in names]
        for names in (["moho_depth"], sediment)
    ]
    watch = partial(watched, target.prior)
    chains = Chains(
        target,
        "jumps" if partitions_of(target.prior) else settings["sampler"],
        settings["seed"],
        settings["chains"],
        watch,
        settings["max_steps"],
        list(takewhile(bool, axes)),
    )

    def after_round(state: State) -> None:
        if state.ess:
            ending = "; converged" if state.settled else "; stopped at the cap" * state.finished
            text = f"Sampling: R̂ {state.r_hat:.3f}, ESS {state.ess:.0f}{ending}"
        else:
            text = "Annealing again, harder" if state.is_searching else "Tuning the proposal"
        after(state, text, 0.3 + 0.7 * min(state.ess / chains.rule.wanted_ess(state), 1))

    show(f"Annealing {settings['chains']} chains", 0)
    return chains.run(
        jobs, checkpoint.load(State, chains.adopted) if checkpoint else None, after_round
    )


def invert(
    station: Station | PathLike,
    prior: PathLike | Prior | None = None,
    *,
    sampler: Sampler = "metropolis",
    seed: int = 0,
    jobs: int | None = None,
    chains: int = 4,
    max_steps: int | None = None,
    terms: Sequence[Term] = (),
    output: PathLike | None = None,
    report: bool = True,
    figures: str | None = None,
    progress: bool = False,
) -> Posterior:
    """Sample the posterior of the crust beneath a station, until it converges or reaches a cap.

    The same seed gives the same draws whatever ``jobs`` is. With ``output``, the run keeps a checkpoint
    there, from which the same call carries on if it is interrupted.

    Parameters
    ----------
    station : Station or path
        A station, its station file, or the folder that holds station.toml.
    prior : str, path or Prior, optional
        Replaces the station file's prior.
    sampler : {"metropolis", "emcee", "wu2024"}
        The last is the paper's recipe, which gives no posterior.
    seed : int
        The same seed gives the same result.
    jobs : int, optional
        The number of processes. The default is all cores on Linux, and one elsewhere.
    chains : int
        Independent chains; at least 4.
    max_steps : int, optional
        The cap on the kept steps of each walker.
    terms : sequence of Term
        Added to the likelihood.
    output : path, optional
        The folder to save in. By default nothing is written.
    report : bool
        Whether to write report.html and its figures.
    figures : {"pdf", "svg"}, optional
        A format in which to write the report's figures too.
    progress : bool
        Whether to show progress.

    Examples
    --------
    >>> posterior = mcinv.invert("out/demo/station", seed=1)
    >>> posterior.reliable, round(posterior["moho_depth"].mean())
    (True, 35)
    """
    if sampler not in get_args(Sampler):
        raise InputError(unknown("sampler", sampler, get_args(Sampler)))
    require_format(figures, report)
    require_whole(seed=seed, jobs=jobs, chains=chains, max_steps=max_steps)
    station = as_station(station)
    if sampler == "wu2024":  # the recipe has the paper's energy and, by default, its prior
        options = replace(station.options, errors="independent")
        if options.energy == "matched":
            options = replace(options, energy="paper", energy_weight=None)
        prior = prior or ("wu2024" if station.prior.name == DEFAULT_PRIOR else None)
        station = replace(station, options=options)
    with threadpool_limits(1):
        target, station, reduction, tilt_probability = problem = prepare(station, prior, terms)
        if sampler != "metropolis" and partitions_of(target.prior):
            raise InputError(
                f"the sampler {sampler} cannot change the number of layers, as the prior "
                f"{target.prior.name} needs; use metropolis"
            )
        settings = {
            "sampler": sampler,
            "seed": int(seed),
            "chains": int(chains),
            "max_steps": max_steps,
            "prior": target.prior.name,
            **asdict(station.options),
        }
        checkpoint = claim = None
        if output is not None:
            claim = Output(output, "posterior", remarks_of(station).sources, report)
            # Likelihood values stand in for what cannot be hashed: the code, and a user's terms.
            probe = [f"{value:.5g}" for value in target.log_likelihood(target.draw(16))]
            checkpoint = Checkpoint(
                claim.folder, fingerprint(station, target.prior, settings, probe)
            )
        with progress_bar(progress) as show:
            draws = _sample(target, settings, jobs or default_jobs(), checkpoint, show)
            record = tried(problem, terms, assemble(target, station, reduction, draws, settings))
            record.summary.extras.update(provenance(station))
            if tilt_probability is not None:
                record.summary.extras["quick_fit"] = {"tilt_probability": tilt_probability}
            posterior = Posterior(record.summary, record)
            if checkpoint and claim:
                show("Writing the results", 1)
                with claim.staged() as scratch:
                    posterior._write(scratch, report, figures)
                checkpoint.discard()
    return posterior
