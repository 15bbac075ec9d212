import os
import subprocess
import sys

import pytest

from mcinv.posterior.arviz import arviz

LOSE_THE_RACE = """
from pathlib import Path

rename = Path.replace

def rename_second(path, target):
    if path.name == "daily_warning.tmp":
        print("lost")
        rename(path, target)
    return rename(path, target)

Path.replace = rename_second
from mcinv.posterior.arviz import arviz
print(arviz.__version__)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="moves the cache by XDG_CACHE_HOME")
@pytest.mark.skipif(not hasattr(arviz, "_warn_once_per_day"), reason="this ArviZ notes no date")
def test_two_processes_may_be_the_first_of_the_day_to_import_arviz(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", LOSE_THE_RACE], env=environment)
    assert printed.decode().split() == ["lost", arviz.__version__]
