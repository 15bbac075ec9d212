"""Runs every example of the README, the manual and the docstrings."""

import doctest
import glob
import importlib
import inspect
import re
import shlex
import shutil
import sys
import types
from pathlib import Path

import pytest
from dask.distributed import LocalCluster
from seismograms import array as raw_array, earthquakes, noise_days
from support import CRUST, ROOT, example_runs, run_here, write

import mcinv
from mcinv.forward import dispersion

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LONGEST = "surveys", "priors", "tutorial"


def examples(page):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def run_line(line):
    """As a shell would, but in this process, which saves most of the time."""
    line, _, target = line.partition(" > ")
    words = []
    for word in shlex.split(line, posix=False)[1:]:
        words += sorted(glob.glob(word)) if "*" in word and word[0] != '"' else [word.strip('"')]
    status, said = run_here(*words)
    assert not status, said
    if target:
        Path(target).write_text(said, "utf-8")


def seismograms(folder, _):
    earthquakes(folder, CRUST, 6)
    noise_days(folder / "days", None, hours=2, channels="Z")


def array(folder, monkeypatch):
    raw_array(folder, CRUST, 12)
    write(folder, "stations.csv", "station,latitude,longitude,moho\nA,0,0,30")
    for period in 10, 20, 40:
        velocity = dispersion(CRUST, [period])[0]
        rows = [f"{lat} {lon} {velocity}" for lat in (-0.5, 0.5) for lon in (-0.5, 0.5)]
        write(folder, f"maps/phase_{period}.xyz", "\n".join(["# lat lon velocity", *rows]))

    class Cluster(LocalCluster):
        """Stands in for Slurm."""

        def __init__(self, **_):
            super().__init__(
                n_workers=1,
                threads_per_worker=1,
                dashboard_address="127.0.0.1:0",
                host="127.0.0.1",
                worker_dashboard_address="127.0.0.1:0",
            )

        def scale(self, count):
            return super().scale(min(count, 1))

    monkeypatch.setitem(sys.modules, "dask_jobqueue", types.SimpleNamespace(SLURMCluster=Cluster))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.stem in LONGEST), id=page.stem)
        for page in filter(examples, PAGES)
    ],
)
def test_the_examples_run(page, demo, tmp_path, monkeypatch):
    shutil.copytree(demo[0], tmp_path / "out/demo")
    monkeypatch.chdir(tmp_path)
    if prepare := {"processing": seismograms, "surveys": array}.get(page.stem):
        prepare(tmp_path, monkeypatch)
    names = {"__name__": "__main__"}
    for language, text in examples(page):
        if language == "toml":  # its first line names it
            write(tmp_path, text.split()[1], text)
        elif language == "python":
            exec(text, names)
        else:
            for line in text.splitlines():
                run_line(line)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_manual_explains_every_flag_of_an_inversion():
    parts = "posterior", "formats", "likelihood", "reduction"
    paths = [path for part in parts for path in ROOT.glob(f"mcinv/{part}/**/*.py")]
    codes = {c for path in paths for c in re.findall(r'Flag\(\s*"(\w+)"', path.read_text("utf-8"))}
    page = (ROOT / "docs/report.md").read_text("utf-8")
    assert "no_moho" in codes
    assert not {code for code in codes if f"`{code}`" not in page}


def test_the_docstring_examples_run():
    sources = [p for p in ROOT.glob("[fp]*/*.py") if ">>>" in p.read_text("utf-8")]
    results = [
        doctest.testmod(importlib.import_module(f"mcinv.{p.parent.name}.{p.stem}")) for p in sources
    ]
    assert len(results) >= 5
    assert not any(result.failed for result in results)


@pytest.mark.slow
def test_the_references_examples_run(demo, tmp_path, monkeypatch):
    """On the files that docs/reference.md names. Those of fetch need a server; see test_fetch.py."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(demo[0], "out/demo")
    shutil.copytree(
        "out/demo/station", "loose", ignore=shutil.ignore_patterns(".*", "*.toml", "true*")
    )
    seismograms(tmp_path, None)
    raw_array(tmp_path / "array", CRUST, 6)
    for i, (latitude, longitude) in enumerate([(0, 0), (0.3, 0), (0, 0.3)]):
        path = mcinv.synthesize(CRUST, f"sites/{i}", seed=i)
        site = f'name = "S{i}"\nlatitude = {latitude}\nlongitude = {longitude}'
        path.write_text(path.read_text().replace('name = "SYNTH"', site))
    write(tmp_path, "survey.toml", 'stations = "sites/*/station.toml"')
    mcinv.run_survey("survey.toml", "out/survey", report=False)
    names = sorted(set(mcinv.__all__) - {"forward", "priors", "fetch", "Fetched"})
    assert [name for name in names if not example_runs(name)] == []


@pytest.mark.parametrize("module", [mcinv, mcinv.forward, mcinv.priors], ids=lambda m: m.__name__)
def test_every_public_name_has_an_example_and_documents_its_parameters(module):
    for name in module.__all__:
        item = getattr(module, name)
        assert not callable(item) or ">>>" in inspect.getdoc(item), name
        if not callable(item) or name.endswith("Error"):
            continue
        entries = re.findall(r"^\**(\w+(?:, \w+)*)(?: : .*)?$", inspect.getdoc(item), re.M)
        described = set(", ".join(entries).split(", "))
        if name == "ErrorModel":  # its entries carry their own meanings
            described |= {row[0] for row in item().table()}
        assert {p for p in inspect.signature(item).parameters if p[0] != "_"} <= described, name
