"""The names that mcinv writes for each purpose, and the marks that tell its files from others."""

from typing import NamedTuple

EVENT, DAY = "????????T??????", "????-??-??"  # globs for the files of an earthquake and of a day
EMBEDDED = "embedded"  # the mark of a figure: the purpose's page holds a copy
LISTED = "listed"  # the mark of a receiver function: the run's log names it

JSON = r'\A\{\n  "format_version": \d+,\n  '
_PNG = r"\A\x89PNG.{0,100}Matplotlib"
_PAGE = r'href="data:,">\n<title>'
_MODEL = r"\A# The last row is the half-space\."
_OUTCOMES = r"\Astation,status,reliable,converged,"
_CORRELATION = r"\A.{576}mcinvAC"


class Purpose(NamedTuple):
    """``files`` maps each glob to a pattern for the file's start; for netCDF, to an attribute.

    Marks are weak evidence. They count only in a folder with no ledger, and only beside one of the
    ``witnesses``. ``has_ledger`` is false where the mark alone always tells.
    """

    witnesses: tuple[str, ...]
    files: dict[str, str]
    has_ledger: bool = True


def _report(title: str, *figures: str) -> dict[str, str]:
    return {"report.html": _PAGE + title} | {f"figures/{name}.png": EMBEDDED for name in figures}


def _correlations(kind: str, name: str, components: list[str], more: dict[str, str]) -> Purpose:
    files = {
        "autocorr.json": JSON + f'"kind": "{kind}"',
        "autocorr_rejections.csv": r"\Aitem,reason\n",
        "failed_autocorr_rejections.csv": r"\Aitem,reason\n",
        "autocorrelations.png": _PNG,
    }
    for c in components:
        files |= dict.fromkeys([f"{c}/{name}.sac", f"stack.{c}.sac", f"pws.{c}.sac"], _CORRELATION)
    return Purpose(("autocorr.json", "autocorr_rejections.csv"), files | more)


PURPOSES = {
    "posterior": Purpose(
        ("posterior.nc", "summary.json"),
        {
            "posterior.nc": "inference_library",
            "summary.json": JSON + r'"station": [^\n]*\n  "converged"',
            "mean_model.txt": _MODEL,
            "mean_model.mod": r"\AMODEL\.01\n[^\n]*: mean model from mcinv[;\n]",
        }
        | _report(
            "The crust beneath",
            "profile",
            "layers",
            "fits",
            "events",
            "directions",
            "marginals",
            "tradeoffs",
            "chains",
        ),
    ),
    "stack": Purpose(
        ("stack.nc", "summary.json"),
        {"stack.nc": "summary", "summary.json": JSON + r'"station": [^\n]*\n  "method"'}
        | _report("H-.. stack of", "stack", "events", "solutions", "repeats"),
    ),
    "comparison": Purpose(
        ("comparison.json",),
        {"comparison.json": JSON + r'"station": [^\n]*\n  "priors"'}
        | _report(r"[^\n]* under \d+ priors", "profiles", "marginals"),
    ),
    "prior": Purpose(
        ("prior.txt",), {"prior.txt": r"\n\d+ free parameters\. Once the", "prior.png": _PNG}
    ),
    "prediction": Purpose(
        ("quantities.json",),
        {
            "quantities.json": r'\A\{\n  "format_version"',
            "dispersion.txt": r"\A# period_s rayleigh_phase_km_s rayleigh_group_km_s love",
            "receiver_function.txt": r"\A# time_s rf_p0\.04",
            "receiver_function_lq.txt": r"\A# time_s rf_p0\.04",
            "s_receiver_function.txt": r"\A# time_s zr_p0\.1",
            "autocorrelation.txt": r"\A# lag_s zz_p0",
            "amplification.txt": "(?!)",
            "times.txt": r"\A# slowness_s_km ps_s",
            "predictions.png": _PNG,
        },
    ),
    "synthetic": Purpose(
        ("truth.json",),
        {
            "truth.json": r'\A\{\n  "format_version"',
            "true_model.txt": _MODEL,
            "station.toml": r"\A# A synthetic station, with seed",
            "rayleigh_ellipticity.txt": r"\A# period_s hv sigma\n",
        }
        | {
            f"{name}.txt": r"\A# period_s velocity_km_s sigma\n"
            for name in ("rayleigh_phase", "rayleigh_group", "love_phase", "rayleigh_phase_mode1")
        }
        | dict.fromkeys(["rayleigh_amplification.txt", "reference_model.txt"], "(?!)")
        | {f"{place}/event{n}.sac": "(?!)" for place in ("lq", "s") for n in ("???", "[12]???")}
        | {f"rf/event{n}.sac": r"\A.{440}-12345.{130}Rftn" for n in ("???", "[12]???")}
        | {
            f"{place}/{n}.sac": _CORRELATION
            for place in ("noise/[ZN]", "coda/[ZR]", "coda/ZR")
            for n in ("???", "[12]???")
        },
    ),
    "rf": Purpose(
        ("rf.json", "rejections.csv"),
        {
            "rf.json": JSON + '"kind": "rf"',
            "rejections.csv": r"\Aitem,reason\n",
            "failed_rejections.csv": r"\Aitem,reason\n",
            "receiver_functions.png": _PNG,
            f"radial/{EVENT}.sac": LISTED,
            f"transverse/{EVENT}.sac": LISTED,
        },
    ),
    "s_rf": Purpose(
        ("s_rf.json", "s_rejections.csv"),
        {
            "s_rf.json": JSON + '"kind": "s_rf"',
            "s_rejections.csv": r"\Aitem,reason\n",
            "failed_s_rejections.csv": r"\Aitem,reason\n",
            "s_receiver_functions.png": _PNG,
            f"radial/{EVENT}.S.sac": "(?!)",
        },
    ),
    "coda": _correlations(
        "coda",
        EVENT,
        ["Z", "R", "T", "ZR"],
        {"families.csv": r"\Aevent,family\n", "families.png": _PNG}
        | {f"families/[0-9]*.{c}.sac": _CORRELATION for c in ("[ZRT]", "ZR")},
    ),
    "noise": _correlations("noise", DAY, list("ZNERT"), {}),
    "day": Purpose((), {f"days/{DAY}.json": JSON + r'"fingerprint": "\w+",\n  "traces"'}, False),
    # The processing commands only ever add to this one, so it may have been edited.
    "station": Purpose(
        ("rf.json", "s_rf.json", "autocorr.json"),
        {"{stem}.toml": r'\npath = "(radial|[ZNERT]+)/[*?][^\n]*\.sac"|\n# Added by mcinv'},
        False,
    ),
    "init": Purpose((), {"{stem}.toml": "(?!)"}, False),
    "init_array": Purpose((), {"survey.toml": "(?!)", "station-files/*.toml": "(?!)"}, False),
    "done": Purpose((), {"done-{stem}.json": JSON + '"fingerprint"'}, False),
    "array": Purpose(("{stem}_stations.csv",), {"{stem}_stations.csv": _OUTCOMES}),
    "checkpoint": Purpose((), {"checkpoint-{stem}.npz": r"\APK\x03\x04.{26}format_version"}, False),
    "profile": Purpose((), {"profile.json": JSON + '"fingerprint"'}, False),
    "survey": Purpose(("stations.csv",), {"stations.csv": _OUTCOMES}),
    "model": Purpose(
        ("{stem}_summary.json",),
        {
            "{stem}_summary.json": JSON + '"used"',
            "{stem}.nc": "depth_datum",
            "{stem}_maps.nc": "depth_datum",
            "{stem}_leave_one_out.csv": r"\Astation(,\w+,\w+_predicted,\w+_difference_sd)*\n",
            "{stem}_stations.csv": r"\Astation,moho_depth,moho_depth_sd,mohos,",
            "{stem}.html": _PAGE + "A 3-D model",
        }
        | {
            f"{{stem}}_figures/{n}.png": EMBEDDED
            for n in ("maps", "slices", "crust1", "section[1-9]", "section[1-9][0-9]")
        },
    ),
}
