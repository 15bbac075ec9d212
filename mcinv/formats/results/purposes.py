"""The names that mcinv writes for each purpose, and what shows that a folder holds such a result."""

from typing import NamedTuple

EVENT, DAY = "????????T??????", "????-??-??"  # globs for the files of an earthquake and of a day


class Purpose(NamedTuple):
    """``names`` are globs. ``signs`` maps some of them to a pattern for the file's first bytes.

    A sign proves nothing of a file. In a folder with no ledger, it only decides whether what is
    in the way is set aside, as an earlier result, or refused, as somebody else's.
    """

    signs: dict[str, str]
    others: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return [*self.signs, *self.others]


def _json(key: str = "") -> str:
    return f'format_version".*{key}'


def _report(*figures: str, ends: tuple[str, ...] = ("png",)) -> tuple[str, ...]:
    return "report.html", *(f"figures/{name}.{end}" for name in figures for end in ends)


def _processing(log: str, kind: str, table: str, *others: str) -> Purpose:
    """Its first two names are those of its log and of its table of rejections."""
    return Purpose(
        {log: _json(f'"kind": ?"{kind}"'), table: r"\Aitem,reason"}, (f"failed_{table}", *others)
    )


def _correlations(kind: str, name: str, components: list[str], *others: str) -> Purpose:
    traces = (f for c in components for f in (f"{c}/{name}.sac", f"stack.{c}.sac", f"pws.{c}.sac"))
    return _processing(
        "autocorr.json", kind, "autocorr_rejections.csv", "autocorrelations.png", *traces, *others
    )


_OUTCOMES = r"\A[^\n]*status[^\n]*format_version"
_FIGURES = "profile layers fits residuals sensitivity events directions marginals tradeoffs chains"
FOR_PAPER = "profile.csv", "fits.csv", "methods.md", "references.bib"  # they come with the report
VECTOR = "pdf", "svg"
_NUMBERED = "???", "[12]???"
_CURVES = "phase", "group", "phase_mode[1-9]", "ellipticity", "amplification"

PURPOSES = {
    "posterior": Purpose(
        {"summary.json": _json('"converged"'), "mean_model.mod": "mean model from mcinv"},
        (
            "posterior.nc",
            "mean_model.txt",
            *FOR_PAPER,
            *_report(*_FIGURES.split(), ends=("png", *VECTOR)),
        ),
    ),
    "stack": Purpose(
        {"summary.json": _json('"method"')},
        ("stack.nc", *_report("stack", "events", "solutions", "repeats", ends=("png", *VECTOR))),
    ),
    "comparison": Purpose(
        {"comparison.json": _json('"(priors|results)"')},
        (*FOR_PAPER[2:], *_report("profiles", "marginals", "tradeoffs", ends=("png", *VECTOR))),
    ),
    "prior": Purpose({"prior.txt": r"\d+ free parameters\. Once the"}, ("prior.png",)),
    "prediction": Purpose(
        {"quantities.json": _json()},
        (
            "dispersion.txt",
            "receiver_function.txt",
            "receiver_function_lq.txt",
            "s_receiver_function.txt",
            "autocorrelation.txt",
            "amplification.txt",
            "times.txt",
            "predictions.png",
        ),
    ),
    "synthetic": Purpose(
        {"truth.json": _json()},
        (
            "station.toml",
            "true_model.txt",
            "reference_model.txt",
            *(
                f"love_{kind}.txt"
                for kind in ("phase", "group", "phase_mode[1-9]", "group_mode[1-9]")
            ),
            "rayleigh_group_mode[1-9].txt",
            "rf_waveform.txt",
            *(f"rayleigh_{name}.txt" for name in _CURVES),
            *(
                f"{place}/event{n}.sac"
                for place in ("rf", "lq", "s", "radial", "vertical")
                for n in _NUMBERED
            ),
            *(f"{place}/trans{n}.sac" for place in ("rf", "radial") for n in _NUMBERED),
            *(f"{p}/{n}.sac" for p in ("noise/[ZN]", "coda/[ZR]", "coda/ZR") for n in _NUMBERED),
        ),
    ),
    "rf": _processing(
        "rf.json",
        "rf",
        "rejections.csv",
        "receiver_functions.png",
        *(f"{place}/{EVENT}.sac" for place in ("radial", "transverse", "vertical")),
        "spectra.nc",
        "events.html",
    ),
    "s_rf": _processing(
        "s_rf.json",
        "s_rf",
        "s_rejections.csv",
        "s_receiver_functions.png",
        f"radial/{EVENT}.S.sac",
        "s_events.html",
    ),
    "coda": _correlations(
        "coda",
        EVENT,
        ["Z", "R", "T", "ZR"],
        "families.csv",
        "families.png",
        *(f"families/[0-9]*.{c}.sac" for c in ("[ZRT]", "ZR")),
    ),
    "noise": _correlations("noise", DAY, list("ZNERT")),
    "fetch": Purpose(
        {"fetch.csv": r"\Astation,event,status"}, ("events.xml", "stations.xml", "networks.txt")
    ),
    "day": Purpose({f"days/{DAY}.json": _json('"traces"')}),
    "station": Purpose(
        {"{stem}.toml": r'\npath = "(radial|[ZNERT]+)/[*?][^\n]*\.sac"|\n# Added by mcinv'}
    ),
    "init": Purpose({}, ("{stem}.toml",)),
    "init_array": Purpose({}, ("survey.toml", "station-files/*.toml")),
    # These three names are mcinv's alone, so any file that bears one is a sign.
    "done": Purpose({"done-{stem}.json": ""}),
    "checkpoint": Purpose({"checkpoint-{stem}.npz": ""}),
    "profile": Purpose({"profile.json": ""}, ("surveyed.toml",)),
    "array": Purpose({"{stem}_stations.csv": _OUTCOMES}),
    "survey": Purpose({"stations.csv": _OUTCOMES}),
    "model": Purpose(
        {"{stem}_summary.json": _json('"used"')},
        (
            "{stem}.nc",
            "{stem}_maps.nc",
            "{stem}_draws.nc",
            "{stem}_ccp.nc",
            "{stem}_methods.md",
            "{stem}_references.bib",
            "{stem}_leave_one_out.csv",
            "{stem}_stations.csv",
            "{stem}.html",
            *(
                f"{{stem}}_figures/{n}.png"
                for n in (
                    "maps",
                    "map_*",
                    "slices",
                    "crust1",
                    "versus",
                    "section[1-9]",
                    "section[1-9][0-9]",
                )
            ),
        ),
    ),
}
