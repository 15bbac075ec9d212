import fcntl
import os
import pickle

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import numpy as np
import pytest
from hypothesis import settings
from support import local_cluster

import mcinv

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


if offset := int(os.environ.get("SEED_OFFSET", 0)):
    # Every generator that a test or an inversion seeds gets another seed.
    seeded = np.random.default_rng
    np.random.default_rng = lambda seed=None: seeded(
        seed if seed is None or isinstance(seed, np.random.Generator) else [offset, *np.ravel(seed)]
    )


@pytest.fixture(scope="session")
def demo(tmp_path_factory, worker_id):
    """The demo's folder, posterior and truth. The first worker to need it makes it for all."""
    root = tmp_path_factory.getbasetemp()
    folder = (root if worker_id == "master" else root.parent) / "demo"
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "summary.json").exists():
            posterior, truth = mcinv.demo(folder, jobs=1)
            folder.with_suffix(".pickle").write_bytes(pickle.dumps((posterior, truth)))
    return folder, *pickle.loads(folder.with_suffix(".pickle").read_bytes())


@pytest.fixture
def cluster():
    with local_cluster() as started:
        yield started
