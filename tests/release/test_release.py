"""The two promises: programs keep working, and stored results keep opening."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose
from release.surface import losses, public_surface

import mcinv
from mcinv.priors import named_prior, parse_prior

RELEASES = [Path(__file__).parent / commit for commit in ("9b99b08", "75e59a7", "c37a7af")]
NUMBERS = {release: json.loads((release / "numbers.json").read_text()) for release in RELEASES}


def each(key):
    return pytest.mark.parametrize(
        ("release", "name", "expected"),
        [
            pytest.param(release, *item, id=f"{release.name}-{item[0]}")
            for release in RELEASES
            for item in NUMBERS[release][key].items()
        ],
    )


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release / "stored", tmp_path / "stored"))


def assert_same_layers(models, expected):
    for key, values in expected.items():
        assert_allclose(getattr(models, key), values, atol=1e-8)


def test_nothing_public_is_removed_or_narrowed(release):
    assert list(losses(json.loads((release / "api.json").read_text()), public_surface())) == []


@pytest.mark.parametrize(
    ("now", "loss"),
    [
        ([["b", "POSITIONAL_OR_KEYWORD", "1"], ["a", "POSITIONAL_OR_KEYWORD", None]], "moved"),
        ([["a", "POSITIONAL_OR_KEYWORD", None]], "lost b"),
        ([["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "1"]], "fewer ways"),
        ([["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", None]], "default"),
        ([["a", "POSITIONAL_OR_KEYWORD", None], ["c", "KEYWORD_ONLY", None]], "requires c"),
    ],
)
def test_a_narrowing_is_noticed(now, loss):
    before = [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]]
    assert loss in " ".join(losses({"f": before}, {"f": now}))
    assert list(losses({"f": before}, {})) == ["f is gone"]


@each("posteriors")
def test_a_posterior_opens_with_its_numbers_and_models(release, name, expected, tmp_path):
    folder = release / "stored" / name
    posterior = mcinv.read_posterior(folder)
    # An unresolved quantity has since gained its interval.
    for line, old in zip(repr(posterior).splitlines(), expected["text"].splitlines(), strict=True):
        assert line == old or (
            old.endswith(("unresolved", "several modes")) and line.startswith(old)
        )
    assert_same_layers(posterior.models(2), expected["models"])
    assert_same_layers(posterior.mean_model(), expected["mean_model"])
    posterior.save(tmp_path, report=name == "posterior")
    assert json.loads((tmp_path / "summary.json").read_text()) == json.loads(
        (folder / "summary.json").read_text()
    )
    before, after = (xarray.open_groups(f / "posterior.nc") for f in (folder, tmp_path))
    assert set(before) == set(after)
    assert all(before[group].equals(after[group]) for group in before)


@each("priors")
def test_a_stored_prior_and_its_name_keep_their_meaning(release, name, expected):
    # The default changed before c37a7af, and so did the priors that build on it. The old one has a new name.
    renamed = {"continental": ["continental-v1"], "anisotropic": [], "lithosphere": []}
    names = [name] if "c37a7af" in str(release) else renamed.get(name, [name])
    for prior in parse_prior(expected["tables"], name), *map(named_prior, names):
        assert_same_layers(prior.models(expected["point"]), expected["model"])
        assert_allclose(prior.log_density(expected["point"]), expected["log_density"])


@each("stations")
def test_a_station_folder_reads_as_it_did(release, name, expected):
    station = mcinv.read_station(release / "stored" / name)
    (events,) = station.receiver_functions
    assert {c.name: c.value.tolist() for c in station.dispersion} == expected["curves"]
    assert_allclose(events.slowness, expected["slowness"])
    assert_allclose(np.nansum(events.amplitude**2, axis=1), expected["energy"])
    assert [t.component for t in station.autocorrelations] == expected["autocorrelations"]


def test_the_likelihood_is_as_it_was(release, stored):
    target = mcinv.log_posterior("station", "wu2024")
    assert_allclose(target(target.draw(4)), NUMBERS[release]["log_posterior"], rtol=1e-6)


def test_a_stack_and_a_comparison_are_made_again_over_the_old_ones(stored):
    stack, ranking = xarray.load_dataset("stack/stack.nc"), Path("comparison/comparison.json")
    summary, priors = (
        Path("stack/summary.json").read_text(),
        json.loads(ranking.read_text())["priors"],
    )
    mcinv.hk_stack("station", depth=(27, 33), vpvs=(1.65, 1.85), resamples=50).save("stack", False)
    xarray.testing.assert_allclose(xarray.load_dataset("stack/stack.nc"), stack)
    assert set(json.loads(summary)) <= set(json.loads(Path("stack/summary.json").read_text()))
    mcinv.compare(
        "sites/0", ["small.toml", "fixed.toml"], output="comparison", report=False, jobs=1
    )
    for name, item in json.loads(ranking.read_text())["priors"].items():
        assert set(priors[name]) <= set(item)
        assert item["log_evidence"] == pytest.approx(priors[name]["log_evidence"], abs=0.05)


def test_a_survey_grids_to_its_stored_model(stored):
    names = "model/model.nc", "model/model_maps.nc"
    before = [xarray.load_dataset(name) for name in names]
    mcinv.grid_survey("survey", names[0], spacing=1.5, report=False)
    for name, old in zip(names, before, strict=True):
        new = xarray.load_dataset(name)
        # The model of the array has been corrected since, so the two agree only within their errors.
        for key in (key for key in old if not key.endswith("_sd")):
            assert new[key].isnull().equals(old[key].isnull())
            error = (old[f"{key}_sd"] ** 2 + new[f"{key}_sd"] ** 2) ** 0.5
            assert not (abs(new[key] - old[key]) > 2 * error + 0.01).any(), key


def test_a_survey_is_not_done_again(stored, cluster):
    assert mcinv.run_survey("survey.toml", "survey", scheduler=cluster, report=False).reused == 3


def test_a_checkpoint_carries_on(stored, caplog):
    posterior = mcinv.invert("sites/0", output="interrupted", report=False, jobs=1)
    assert "Carrying on" in caplog.text
    assert posterior.converged
    depths = posterior["moho_depth"]
    assert [depths.mean(), depths.std()] == pytest.approx([30, 1], abs=0.1)  # its one constraint
    assert not list(Path("interrupted").glob("checkpoint*"))


def test_results_of_different_defaults_are_not_gridded_together_in_silence(stored):
    assert "different ways" not in repr(mcinv.grid_survey("survey"))
    path = Path("survey/stations/S1/summary.json")
    path.write_text(path.read_text().replace('"prior": "small"', '"prior": "continental"'))
    assert re.search("2 under small .*; 1 under continental", repr(mcinv.grid_survey("survey")))
