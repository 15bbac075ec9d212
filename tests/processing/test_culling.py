"""What the user has culled stays out, in every command and in both deconvolutions."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from browser import opened
from obspy.io.sac import SACTrace
from seismograms import earthquakes
from support import CRUST, SMALL, write

import mcinv

COUNT = 8
A, B, C = (f"2020010{day}T000000" for day in (2, 5, 7))


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("culled")
    options = earthquakes(folder, CRUST, COUNT)
    mcinv.compute_receiver_functions(folder / "raw", folder / "out", **options)
    return folder, options


@pytest.fixture
def out(first_run, tmp_path):
    return shutil.copytree(first_run[0] / "out", tmp_path / "out")


@pytest.fixture
def again(first_run, out):
    folder, options = first_run
    return lambda **changes: mcinv.compute_receiver_functions(
        folder / "raw", out, **options | changes
    )


def counts(path):
    (events,) = mcinv.read_station(path).receiver_functions
    return len(events), len(events.joint or events)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"{A}\n{B}", "utf-8"),
        (f"# noisy\r\n{A}  # température\r\n\r\nradial/{B}.sac\r\n# {C}\r\n{C}.S", "cp1252"),
        (f'item;reason\n"{A}";fit: 70%\n{B};a repeat of {C}\n', "utf-16"),
    ],
)
def test_the_list_is_honoured_however_it_was_saved(out, again, text, encoding):
    (out / "excluded.txt").write_bytes(saved := text.encode(encoding))
    assert counts(out) == (6, 6) and not mcinv.read_station(out).warnings
    result = again()
    assert [name for name, _ in result.rejections] == [A, B] and not result.warnings
    assert counts(out) == (6, 6) and (out / "excluded.txt").read_bytes() == saved
    (out / "excluded.txt").write_text("")
    assert "run mcinv rf again" in mcinv.read_station(out).warnings[0]
    assert len(again().accepted) == COUNT


def test_a_line_that_excludes_nothing_is_named_and_another_catalogues_name_serves(out, again):
    write(out, "excluded.txt", "the noisy one\n19990101T000000\n20200102T000003")
    result = again()
    for warnings in result.warnings, mcinv.read_station(out).warnings:
        assert "line 1 names no event" in warnings[0] and "19990101T000000" in warnings[1]
    assert [name for name, _ in result.rejections] == [A] and "T000003" not in warnings[1]


def test_a_stack_and_a_survey_follow_the_list(out, tmp_path):
    survey = write(tmp_path, "survey.toml", "stations = 'out/station.toml'")
    options = {"report": False, "jobs": 1, "depth": (25, 35), "resamples": 50}
    mcinv.hk_survey(survey, tmp_path / "hk", **options)
    write(out, "excluded.txt", A)
    assert mcinv.hk_survey(survey, tmp_path / "hk", **options).reused == 0
    notes = json.loads((tmp_path / "hk/stations/XX.SYN/summary.json").read_text())["notes"]
    assert "radial: kept 7 of 7 receiver functions, 7 with a transverse one" in notes


def test_an_array_is_done_again_for_a_new_list(first_run, tmp_path):
    arguments, options = ("rf", first_run[0] / "raw", tmp_path), first_run[1]
    mcinv.process_array(*arguments, **options)
    write(tmp_path, "stations/XX.SYN/excluded.txt", A)
    assert list(mcinv.process_array(*arguments, **options).summary()["accepted"]) == [7]


def test_a_deleted_trace_stays_out_until_its_line_is_removed(out, again):
    write(out, "excluded.txt", f"{B}  # mine")
    (out / f"radial/{A}.sac").unlink()
    (out / f"radial/{C}.sac").rename(out / f"radial/{C}.sac.bad")
    assert "remove its line" in again().warnings[-1] and counts(out) == (5, 5)
    assert len(again().accepted) == 5 and (out / "excluded.txt").read_text().startswith(
        f"{B}  # mine\n{A}"
    )
    write(out, "excluded.txt", B)
    assert A in again().accepted


def test_to_delete_every_trace_is_to_start_again(out, again):
    shutil.rmtree(out / "radial")
    assert len(again().accepted) == COUNT


def test_a_run_that_accepted_no_single_trace_does_not_bind_the_next(out, again):
    (out / "station.toml").unlink()
    assert not again(min_fit=100, joint=True).accepted and counts(out) == (8, 8)
    earlier = shutil.copy(out / "station.toml", out / "earlier.toml")
    again()
    (out / f"radial/{A}.sac").unlink()
    assert counts(out) == counts(earlier) == (7, 7)
    again(joint=False)
    assert counts(out) == (7, 7)


@pytest.mark.parametrize("has_header", [True, False])
def test_renamed_traces_keep_their_identity(out, again, has_header):
    for i, path in enumerate(sorted(out.glob("radial/*"))):
        trace = SACTrace.read(path)
        trace.kevnm = trace.kevnm if has_header else None  # as earlier releases wrote them
        trace.write(str(path.with_name(f"event{i}.sac")))
        path.unlink()
    mine = write(out, "mine.toml", "receiver_functions.path = 'radial/*.sac'")
    assert counts(mine) == (8, 8)
    (out / "radial/event0.sac").unlink()
    assert counts(mine) == (7, 7)
    if has_header:
        write(out, "excluded.txt", A)
        assert len(again(gauss=2.5, high_pass=0.04, joint=True).accepted) == 6
        assert counts(mine) == (6, 6)


def test_a_trace_renamed_out_of_the_path_is_named(out):
    (out / f"radial/{A}.sac").rename(out / "radial/best.sac")
    assert "renamed traces best.sac" in mcinv.read_station(out).warnings[0]


@pytest.mark.parametrize("name", [A, f"{A}.sac", f"radial/{A}.sac", "20200102*"])
@pytest.mark.parametrize("path", ["radial/*", "spectra.nc"])
def test_the_key_exclude_takes_an_events_name(out, name, path):
    file = write(out, "mine.toml", f"[receiver_functions]\npath = '{path}'\nexclude = '{name}'")
    assert counts(file) == (7, 7) and not mcinv.read_station(file).warnings


def test_a_subset_keeps_its_part_of_the_joint_deconvolution_and_a_change_says_that_it_is_lost(out):
    station = mcinv.read_station(out)
    (events,) = station.receiver_functions
    half = mcinv.check(replace(station, receiver_functions=events.subset(np.arange(3))))
    joint = half.receiver_functions[0].joint
    assert list(joint.names) == list(joint.high_band.names) == list(events.names[:3])
    assert "spectra.nc: 3 records" in repr(half) and "spectra.nc: 8" not in repr(half)
    assert (
        mcinv.check(replace(station, receiver_functions=replace(events)))
        .receiver_functions[0]
        .joint
    )
    scaled = replace(events, amplitude=1.01 * events.amplitude)
    changed = mcinv.check(replace(station, receiver_functions=scaled))
    assert not changed.receiver_functions[0].joint and "spectra.nc" not in repr(changed)
    assert "joint deconvolution of their records is not used" in changed.warnings[0]


def test_two_events_excluded_in_a_browser_are_not_inverted(out, again):
    write(out, "excluded.txt", f"{C}  # <b>mine</b></script>\n")
    again()
    with opened(out / "events.html") as page:
        rows = page.locator(".event")
        assert page.inner_text("#count") == "7 in the stack, 1 excluded"
        page.select_option("#order", "slowness")
        assert rows.first.get_attribute("data-name") == "20200108T000000"
        page.select_option("#order", "name")
        stack = page.evaluate("document.getElementById('stack').toDataURL()")
        rows.nth(1).click()
        for key in "ArrowDown", "ArrowDown", "ArrowDown", "x":
            page.keyboard.press(key)
        assert page.evaluate("document.getElementById('stack').toDataURL()") != stack
        page.reload()
        with page.expect_download() as saving:
            page.click("#save")
        saving.value.save_as(out / saving.value.suggested_filename)
    assert (out / "excluded.txt").read_text() == f"{C}  # <b>mine</b></script>\n{A}\n{B}\n"
    posterior = mcinv.invert(out, SMALL, max_steps=4, jobs=1)
    assert any(note.startswith("spectra.nc: 5 records") for note in posterior._summary.notes)
