import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings
from support import local_cluster

import mcinv

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's folder, posterior and truth."""
    folder = tmp_path_factory.mktemp("demo")
    return folder, *mcinv.demo(folder, jobs=1)


@pytest.fixture
def cluster():
    with local_cluster() as started:
        yield started
