"""The prior transdimensional: crusts of known layers, its cost at real stations; and baker's."""

import tempfile
from pathlib import Path

from common import in_disba_calls, need_shared, resumable, table  # isort: skip

import numpy as np
from support import layered, real_station

import mcinv
from mcinv.posterior.layers import interface_chances
from mcinv.simulation.stations import demo_model, simulate

# The thickness and Vs of each layer.
CRUSTS = {
    1: [(36, 3.6)],
    3: [(10, 3.25), (14, 3.6), (13, 3.95)],
    5: [(6, 3.1), (8, 3.55), (8, 3.25), (9, 3.65), (10, 4.0)],
}


def recovered(count):
    model = layered(*((h, 1.75 * vs, 1.75) for h, vs in CRUSTS[count]), (0, 8.1, 1.79))
    result = mcinv.invert(simulate(model, count), "transdimensional", seed=count, jobs=1)
    chances = np.bincount(result["crust_layers"].ravel().astype(int), minlength=13)
    chances = chances / chances.sum()
    order = np.argsort(-chances)
    credible = sorted(order[: np.searchsorted(chances[order].cumsum(), 0.9) + 1].tolist())
    models, depths = result.models(), model.depths[1:]
    near = [interface_chances(models, np.array([z - 1, z + 1]))[0] for z in depths]
    away = [z for z in np.arange(2, depths[-1]) if np.abs(z - depths).min() > 2.5]
    false = max(interface_chances(models, np.array([z - 1, z + 1]))[0] for z in away)
    return count, f"{chances[count]:.0%}", str(credible), min(near), false, result.converged


def cost(case):
    name, prior, seed = case
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        is_demo = name == "demo"
        path = mcinv.synthesize(demo_model(), folder) if is_demo else real_station(name, folder)
        options = "--prior", prior, "--seed", seed, "--jobs", 1, "--no-report"
        _, calls, memory = in_disba_calls("invert", path, "-o", folder / "out", *options)
        result = mcinv.read_posterior(folder / "out")
    moho = f"{result['moho_depth'].mean():.2f} ± {result['moho_depth'].std():.2f}"
    return *case, int(calls), int(memory), moho, result.converged


if __name__ == "__main__":
    headings = "Layers", "Its probability", "90% set", "Weakest true interface", "Strongest false"
    table([*headings, "Converged"], resumable("layers", recovered, list(CRUSTS)))
    need_shared()
    cases = [("h55a", "transdimensional"), ("snu", "transdimensional"), ("demo", "baker")]
    table(
        ["Station", "Prior", "Seed", "disba calls", "Memory (MB)", "Moho (km)", "Converged"],
        (cost((*case, seed)) for case in cases for seed in (1, 2)),
    )
