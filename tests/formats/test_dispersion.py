import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from support import shared, write

from mcinv import InputError
from mcinv.errors import Remarks
from mcinv.formats.tables.dispersion import read_dispersion

CLEAN = np.array([[8, 3.1, 0.02], [10, 3.25, 0.015], [12.5, 3.4, 0.02], [20, 3.6, 0.03]])


def rows(template, table=CLEAN):
    return "".join(template.format(*row) + "\n" for row in table)


def read(path, **given):
    remarks = Remarks()
    (curve,) = read_dispersion(path, remarks, **given)
    return np.column_stack([curve.period, curve.value, curve.sigma]), remarks


@pytest.mark.parametrize(
    "text",
    [
        rows("{:g} {:g} {:g}"),
        rows("{:g}, {:g}, {:g},"),
        rows("{:g} {:g} {:g}  # picked twice"),
        rows("{:e} {:e} {:e}").replace("e", "D"),
        rows('"{:g}";"{:g}";"{:g}"').replace(".", ",").replace(";", ","),
        "Station 12, measured in 2019\n\nPeriod (s)  Velocity (km/s)  Error (km/s)\n"
        + rows("{:g} {:g} {:g}"),
        "SIGMA;Velocity;period\n;;\n" + rows("{2:g};{1:g};{0:g}"),
        "# c_km_s T_s std\n" + rows("{1:g} {0:g} {2:g}"),
        "index,period,velocity,sigma\n" + rows("7,{:g},{:g},{:g}"),
        rows("{:g} {:g} {:g}", CLEAN[::-1] * [1, 1000, 1000]),
        "period,velocity (km/s),sigma (m/s)\n" + rows("{:g},{:g},{:g}", CLEAN * [1, 1, 1000]),
        "freq vel err\n" + rows("{:g} {:g} {:g}", CLEAN ** [-1, 1, 1]),
        rows("{:g} {:g} {:g}", CLEAN ** [-1, 1, 1]),
        "4 4\n" + rows("{:g} {:g} {:g} -1234"),
        rows("SURF96 R C X 0 {:g} {:g} {:g} 8.5"),
    ],
)
def test_dialects_give_the_clean_curve(tmp_path, text):
    assert_allclose(read(write(tmp_path, "a.txt", text))[0], CLEAN)


@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from([(" ", "."), (" ", ","), ("\t", ","), (";", ","), (",", "."), (" , ", ".")]),
    st.permutations(range(3)),
    st.permutations(range(4)),
)
def test_any_saved_form_gives_the_clean_curve(
    tmp_path_factory, encoding, end, marks, columns, order
):
    cells = [
        ["Period", "Velocity", "Sigma"],
        *([f"{v:g}".replace(".", marks[1]) for v in CLEAN[i]] for i in order),
    ]
    lines = ["Vitesse mesurée", *(marks[0].join(row[c] for c in columns) for row in cells)]
    path = tmp_path_factory.mktemp("form") / "a.csv"
    path.write_bytes(end.join(lines).encode(encoding))
    assert_allclose(read(path)[0], CLEAN)


@given(
    st.one_of(
        st.binary(max_size=200), st.text('0123456789 .,;-e\n\t#"', max_size=80).map(str.encode)
    )
)
def test_garbage_is_read_or_refused_but_never_crashes(tmp_path_factory, raw):
    path = tmp_path_factory.mktemp("junk") / "a.txt"
    path.write_bytes(raw)
    try:
        curves = read_dispersion(path, Remarks())
    except InputError as error:
        assert "a.txt" in str(error)
    else:
        assert all(np.all(curve.period > 0) and np.all(curve.value > 0) for curve in curves)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("8 3.1 0.02\n10 35.2 0.02\n12 3.3 0.02", "line 2: velocity 35.2"),
        ("8 3.1x 0.02\n10 3.2 0.02\n12 3.3 0.02", "line 1: '3.1x'"),
        ("8 3.1x\n10 3.2\n12 3.3", "line 1: '3.1x'"),
        ("8 3.1 0.02\n10 3.2\n12 3.3 0.02", "line 2: 2 columns"),
        ("8 3.1 0.02\n10 3.2 0\n", "line 2: σ is 0"),
        ("8 3100 0.02\n10 3200 0.02\n", "one unit"),
        ("0.2 0.5\n0.4 0.9\n0.8 1.3", "period or frequency"),
        ("5 3\n8 3.1 0.02\n10 3.2 0.02", "announces 5 rows"),
        ("period phase group\n8 3.1 2.9\n10 3.2 3.0", "could each be the velocity"),
        ("8 3.1 2.9\n10 3.2 3.0", "over half of the value"),
    ],
)
def test_faults_name_the_file_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"a\.txt.*{message}"):
        read(write(tmp_path, "a.txt", text))


def test_a_missing_value_is_left_out_aloud(tmp_path):
    table, remarks = read(write(tmp_path, "a.txt", rows("{:g} {:g} {:g}") + "30 -1234 -1234\n"))
    assert_allclose(table, CLEAN)
    assert "line 5" in remarks.warnings[0]


def test_a_heading_names_the_kind_and_may_not_contradict_the_station_file(tmp_path):
    path = write(tmp_path, "a.txt", "period love_group sigma\n" + rows("{:g} {:g} {:g}"))
    assert read_dispersion(path, Remarks())[0].name == "love_group"
    with pytest.raises(InputError, match="heading says group"):
        read(path, kind="phase")


def test_real_surf96_keeps_every_pick():
    curves = read_dispersion(shared("data/snu/nnall.dsp"), Remarks())
    assert {c.name: c.period.size for c in curves} == {"rayleigh_phase": 371, "rayleigh_group": 65}


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("period Vg sigma\n" + rows("{:g} {:g} {:g}"), "rayleigh_group"),
        ("T(s) Vgroup(km/s) std\n" + rows("{:g} {:g} {:g}"), "rayleigh_group"),
        ("Period Love phase velocity Error\n" + rows("{:g} {:g} {:g}"), "love_phase"),
        ("# Love wave group velocity\n" + rows("{:g} {:g} {:g}"), "love_group"),
        ("Rayleigh, first overtone\nT,c,sd\n" + rows("{:g},{:g},{:g}"), "rayleigh_phase_mode1"),
        (
            "wave,type,mode,period,velocity,sigma\n" + rows("L,U,2,{:g},{:g},{:g}"),
            "love_group_mode2",
        ),
        (rows("MFT96 L U 0 {:g} {:g} {:g} 500 90 COMMENT: A B"), "love_group"),
        (
            "period velocity variance\n" + rows("{:g} {:g} {:g}", CLEAN ** [1, 1, 2]),
            "rayleigh_phase",
        ),
        ("period,velocity,2sigma\n" + rows("{:g},{:g},{:g}", CLEAN * [1, 1, 2]), "rayleigh_phase"),
        (
            "period (ms);v (m/s);error (m/s)\n" + rows("{:g};{:g};{:g}", CLEAN * 1000),
            "rayleigh_phase",
        ),
        (
            "Hz slowness(s/m) sigma\n"
            + "".join(f"{1 / t} {1e-3 / c} {1e-3 * s / c**2}\n" for t, c, s in CLEAN),
            "rayleigh_phase",
        ),
    ],
)
def test_headings_and_titles_are_believed(tmp_path, text, name):
    path = write(tmp_path, "a.txt", text)
    assert read_dispersion(path, Remarks())[0].name == name
    assert_allclose(read(path)[0], CLEAN)


@pytest.mark.parametrize("heading", ["weight", "snr", "quality"])
def test_a_third_column_that_is_no_sigma_is_named_and_not_used(tmp_path, heading):
    path, remarks = (
        write(tmp_path, "a.txt", f"period velocity {heading}\n" + rows("{:g} {:g} {:g}")),
        Remarks(),
    )
    assert read_dispersion(path, remarks)[0].sigma is None
    assert heading in remarks.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows("1 {0:g} {0:g} {1:g} 3.6 85 22"), "set columns"),
        (rows("{:g} {:g}", CLEAN ** [1, -1, 1]), "for slowness set columns"),
        ("# Mode 0\n10 3.1\n20 3.5\n# Mode 1\n10 4.1\n20 4.5", "divide it by mode"),
        ("period,velocity (Hz)\n10,3.1\n20,3.5", "no unit of speed"),
    ],
)
def test_a_refusal_names_the_way_out(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, "a.txt", text))
