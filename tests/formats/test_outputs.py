"""mcinv never destroys a user's file."""

import os
import re
import resource
import shutil
import subprocess
from pathlib import Path

import pytest
from release.surface import public_surface
from seismograms import earthquakes, noise_days
from support import CRUST, ROOT, command, run_here, write

import mcinv
from mcinv.api import inversion
from mcinv.formats.earth.models import write_model
from mcinv.formats.results.outputs import Output

STORED = ROOT / "tests/release/9b99b08/stored"
FOREIGN = b"10 3.2\n20 3.5\n# three years of work\n"
RAW = "--events events.csv --inventory station.xml --jobs 1"
QUICK = "--jobs 1 --max-steps 4"
LONGEST = "demo", "compare", "grid_survey"
# What writes, with the public function that it calls. Each writes into the folder of its input.
COMMANDS = {
    "demo .": "demo",
    "init .": "init_station",
    f"invert sites/0/station.toml -o . {QUICK}": "invert",
    "hk data/station.toml -o . --resamples 50": "hk_stack",
    "compare sites/0/station.toml --prior small.toml --prior fixed.toml -o . --jobs 1": "compare",
    "priors small.toml -o .": "PriorView.save",
    f"rf raw -o . {RAW}": "compute_receiver_functions",
    f"autocorr coda raw -o . {RAW} --preset baker": "autocorrelate_coda",
    "autocorr noise hours/raw -o . --jobs 1": "autocorrelate_noise",
    "survey survey.toml -o . --max-steps 4 --no-report --scheduler {scheduler}": "run_survey",
    "hk stacks.toml -o . --resamples 50 --no-report --scheduler {scheduler}": "hk_survey",
    f"rf raw -o . {RAW} --scheduler {{scheduler}}": "process_array",
    "grid done -o model.nc --spacing 1.5": "grid_survey",
    "forward model.txt -o .": "predict",
    "synth model.txt -o . --events 3": "synthesize",
}
METHODS = {
    "Posterior.save": lambda: mcinv.read_posterior(STORED / "posterior").save(".", report=False),
    "HkResult.save": lambda: mcinv.hk_stack("data", resamples=50).save(".", report=False),
}


def stop(*_, **__):
    pytest.fail("the work began")


def contents(folder=Path()):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for name in "small.toml", "fixed.toml", "survey.toml":
        shutil.copy(STORED / name, folder)
    for name, copy in ("sites", "sites"), ("station", "data"), ("survey", "done"):
        shutil.copytree(STORED / name, folder / copy)
    write(folder, "stacks.toml", "stations = 'data/station.toml'")
    earthquakes(folder, CRUST, 3)
    noise_days(folder / "hours", None, 1, 1, channels="Z")
    write_model(folder / "model.txt", CRUST)
    for name in "notes.txt", "figures/mine.png", "radial/theirs.sac", "Z/raw.sac", "rf/event_a.sac":
        write(folder, name, "unrelated")
    return folder


@pytest.fixture
def here(inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path / "here"))


def test_no_writer_escapes_the_test_below():
    surface, tested = public_surface(), {*COMMANDS.values(), *METHODS, "fetch", "Fetched"}
    commands = {name.split()[1] for name in surface if name.startswith("mcinv ")}
    assert commands - {line.split()[0] for line in COMMANDS} == {
        "check",
        "fetch",
    }  # see test_fetch.py
    for name, parameters in surface.items():
        if name.startswith("mcinv.") and {"output", "folder"} & {p[0] for p in parameters}:
            assert name.removeprefix("mcinv.") in tested
    destructive = r"os\.(replace|rename|remove)|"
    destructive += (
        r"(?<!other)\.(unlink|rename|write_text|write_bytes)\(|rmtree|shutil|open\(.*\"[wa]"
    )
    found = {
        p.name for p in ROOT.glob("mcinv/**/*.py") if re.search(destructive, p.read_text("utf-8"))
    }
    assert found == {"outputs.py"}


@pytest.mark.parametrize(
    "line",
    [
        pytest.param(line, marks=[pytest.mark.slow] * (name in LONGEST), id=name)
        for line, name in (COMMANDS | {name: name for name in METHODS}).items()
    ],
)
def test_every_writer_spares_its_input_foreign_files_and_edits(
    line, here, monkeypatch, caplog, request
):
    def attempt():
        if line not in METHODS:
            return run_here(*line.format(scheduler=address).split())
        try:
            METHODS[line]()
        except mcinv.InputError as error:
            return 2, str(error)
        return 0, ""

    sample = inversion._sample
    monkeypatch.setattr("mcinv.sampling.search._KEPT_SHARE", 0.03)  # any result will do here
    monkeypatch.setattr(
        inversion, "_sample", lambda t, s, *rest: sample(t, s | {"max_steps": 4}, *rest)
    )
    if line == "init .":
        Path("model.txt").unlink()
        for name in "raw", "done", "hours":
            shutil.rmtree(name)
    before = contents()
    address = request.getfixturevalue("cluster").scheduler_address if "{" in line else ""
    status, message = attempt()
    assert status == 0, message
    after = contents()
    assert before.items() <= after.items()
    written = sorted(path for path in set(after) - set(before) if path.name[0] != ".")
    assert written
    ledgers = set(after) - set(before) - set(written)
    # In a folder with no result, a file is somebody else's. It is refused before any work.
    for path in *written, *ledgers:
        path.unlink()
    with monkeypatch.context() as patch:
        patch.setattr(inversion, "_sample", stop)
        for path in {re.sub(r"\d", "", str(path)): path for path in written}.values():
            is_copied = path.name == "station.toml" and line.startswith(("rf", "autocorr"))
            if not (is_copied or path.name.startswith(("done-", "profile.json", "survey.toml"))):
                path.write_bytes(FOREIGN)
                spoilt = contents()
                status, message = attempt()
                assert (status, path.name in message) == (2, True), (path, message)
                assert contents() == spoilt
                path.unlink()
    # Every result is edited, with and without its ledger, and every edit outlives a rerun.
    for kept in ledgers, ():
        for path in ledgers:
            path.unlink(missing_ok=True)
        edits = {
            path: after[path] + f"\n# note {i}, {len(kept)}\n".encode()
            for i, path in enumerate(written)
        }
        for path, content in (edits | {path: after[path] for path in kept}).items():
            path.write_bytes(content)
        status, message = attempt()
        assert status == (2 if line == "init ." else 0), message
        found = contents()
        for path, edit in edits.items():
            places = [p for p in found if p.name == path.name and found[p].startswith(edit)]
            assert places, (path, len(kept))
            assert path in places or "is set aside in" in caplog.text
        caplog.clear()


@pytest.mark.parametrize(
    ("line", "culprit"),
    [
        ("forward model.txt -o data", "dispersion.txt"),
        ("synth model.txt -o real", "rayleigh_phase.txt"),
        (
            "synth data/true_model.txt -o data",
            "true_model.txt: the output needs this name, but this run reads",
        ),
        ("grid done -o done/stations/S0/posterior.nc", "posterior.nc"),
        ("survey listed.toml -o .", "stations.csv: the output needs this name, but this run reads"),
        ("hk data/station.toml -o done/stations/S0", "summary.json"),
        (
            "invert centred.toml -o done/stations/S0",
            "mean_model.txt: the output needs this name, but this run reads",
        ),
        ("grid done -o model.nc --attribute =x", "cannot name an attribute"),
        ("hk data/station.toml -o notes.txt/hk", "is a file"),
    ],
)
def test_a_clash_is_refused_by_name(line, culprit, here):
    for name in "data/dispersion.txt", "real/rayleigh_phase.txt", "real/rf/a.sac":
        write(Path(), name, FOREIGN.decode())
    write(Path(), "stations.csv", "station,latitude,longitude\nA,1,2")
    write(Path(), "listed.toml", "station_list = 'stations.csv'")
    centre = "[prior]\ncentre = 'done/stations/S0/mean_model.txt'"
    write(Path(), "centred.toml", f"dispersion.path = 'data/dispersion.txt'\n{centre}")
    before = contents()
    status, message = run_here(*line.split())
    assert (status, culprit in message) == (2, True), message
    assert contents() == before


@pytest.mark.parametrize(("source", "raw"), [("coda", "raw"), ("noise", "hours/raw")])
def test_raw_records_in_the_output_stay_and_are_not_taken_for_results(source, raw, here):
    shutil.copytree(raw, "c1/Z")
    for path in Path("c1/Z").iterdir():
        path.rename(path.with_suffix(".sac"))
    before = contents(Path("c1"))
    options = RAW.split() if source == "coda" else ()
    for _ in "first", "again":
        assert run_here("autocorr", source, "c1/Z", "-o", "c1", *options)[0] == 0
    assert before.items() <= contents(Path("c1")).items()
    assert len(mcinv.read_station("c1").autocorrelations[0]) == len(before)


def test_a_users_station_file_stays_and_a_copy_names_the_results(here):
    mine = write(Path(), "station.toml", "[[dispersion]]\npath = 'data/rayleigh_phase.txt'\n")
    options = {"events": "events.csv", "inventory": "station.xml", "jobs": 1}
    mcinv.compute_receiver_functions("raw", ".", **options)
    result = mcinv.autocorrelate_coda("raw", ".", **options)
    assert mine.read_text() == "[[dispersion]]\npath = 'data/rayleigh_phase.txt'\n"
    station = mcinv.read_station(result.station_file)
    assert station.dispersion and station.autocorrelations
    assert len(station.receiver_functions[0]) == 3
    assert "is yours" in result.warnings[-1]


def test_folders_of_the_first_release_take_a_rerun(here):
    for name in "processed", "posterior":
        shutil.copytree(STORED / name, name)
    text = Path("processed/station.toml").read_text()
    assert run_here(*f"rf raw -o processed {RAW} --set distance=30,70".split())[0] == 0
    assert len(list(Path("processed/radial").iterdir())) == 2
    assert Path("processed/station.toml").read_text() == text
    assert run_here("synth", "model.txt", "-o", "data", "--events", 2)[0] == 0
    assert len(list(Path("data/rf").iterdir())) == 2
    assert (
        run_here(*f"invert sites/0/station.toml -o posterior --no-report {QUICK}".split())[0] == 0
    )


def test_a_full_disk_is_one_line_and_leaves_the_old_result(here):
    shutil.copytree(STORED / "posterior", "old")
    before = contents(Path("old"))
    mcinv.check("sites/0")  # so that there is nothing to compile
    result = subprocess.run(
        command("invert", "sites/0", "-o", "old", "--no-report", *QUICK.split()),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 1
    assert result.stderr.endswith(
        "Writing the results\nmcinv: old: cannot write the results: File too large\n"
    )
    assert before.items() <= contents(Path("old")).items()


@pytest.mark.parametrize(
    ("name", "line", "text"),
    [
        ("c.txt", "check curve.toml", "10 3.2 0.02\n" * 1_000_000),
        ("c.txt", "check curve.toml", "10 3.2 0.02 " * 1_000_000),
        ("c.txt", "check curve.toml", "10 3.2 0.02\n" * 30_000),
        ("c.txt", "check wave.toml", "0.1 0.2\n" * 1_000_000),
        ("c.txt", "survey list.toml -o out", "A,1,2\n" * 1_000_000),
        ("c.txt", "forward c.txt -o out", "1 6 3 2\n" * 10_000),
        ("c.csv", "rf raw --events c.csv -o out", "2020-01-01,1,2,3\n" * 100_000),
        ("c.xml", "rf raw --events c.xml -o out", "<event publicID=''/>" * 20_000),
        ("c.toml", "check c.toml", "# comment\n" * 1_000_000),
    ],
    ids=range(9),
)
def test_an_oversized_file_is_refused_before_it_is_parsed(name, line, text, here, monkeypatch):
    write(Path(), name, text)
    write(Path(), "curve.toml", "dispersion.path = 'c.txt'")
    write(Path(), "wave.toml", "rf_waveform.path = 'c.txt'")
    write(Path(), "list.toml", "station_list = 'c.txt'")
    monkeypatch.setattr("mcinv.formats.tables.dialects._split", None)
    monkeypatch.setattr("obspy.read_events", lambda *_: pytest.fail("it was parsed"))
    status, message = run_here(*line.split())
    assert (status, name in message, "the limit of" in message) == (2, True, True), message


def test_a_failure_among_the_moves_leaves_the_old_result_whole(here, monkeypatch):
    line = f"rf raw -o out {RAW}".split()
    assert run_here(*line)[0] == 0
    before, replace = contents(Path("out/radial")), os.replace

    def read_only(source, target):
        if Path(source).parent == Path("out/transverse"):
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", read_only)
        assert run_here(*line, "--gauss", 1, "--set", "distance=30,70")[0] == 1
        patch.setattr(os, "access", lambda path, _: Path(path).name != "transverse")
        assert "transverse: the output folder cannot be written to" in run_here(*line)[1]
    assert contents(Path("out/radial")) == before
    assert "replace those in out that had gauss = 2.5" in run_here(*line, "--gauss", 1)[1]
    assert not Path("out/set-aside").exists()


def test_a_null_digest_proves_nothing_and_only_a_dead_runs_scratch_is_swept(here):
    Path("out/.partial-mcinv-dead").mkdir(parents=True)
    write(Path(), "out/.mcinv-prediction.json", '{"files": {"times.txt": null}}')
    write(Path(), "out/times.txt", "mine")
    assert run_here("forward", "model.txt", "-o", "out")[0] == 0
    assert Path("out/set-aside/1/times.txt").read_text() == "mine"
    assert not list(Path("out").glob(".partial*"))
    with Output("out", "prior").staged() as alive:
        Output("out", "prediction")
        assert alive.exists()
