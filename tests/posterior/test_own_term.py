"""An observable that mcinv does not know takes part in the verdict and the report."""

import numpy as np
import pytest
from support import SMALL

import mcinv
from mcinv.forward import moho_times

TIMES = np.arange(4.0, 18, 0.2)


def reflection(models):
    """A wide-angle survey's PmP, whose size is that of the Moho's contrast."""
    above, below = (models.vp[:, [i]] for i in (models.moho - 1, models.moho))
    return (
        (below - above)
        / (below + above)
        * np.exp(-((TIMES - moho_times(models).pmp[:, None]) ** 2))
    )


class Reflection(mcinv.Term):
    sees_moho, data_name = True, "reflection profiles"

    def __init__(self, observed):
        self.observed = observed

    def log_likelihood(self, models):
        return -0.5 * np.sum((reflection(models) - self.observed) ** 2, axis=1) / 0.03**2

    def fits(self, models, rng):
        sigma, attrs = np.full(TIMES.size, 0.03), {"title": "Our reflection profile"}
        return [mcinv.Fit("profile", TIMES, self.observed, sigma, reflection(models), attrs=attrs)]


@pytest.mark.parametrize(
    ("size", "noise", "codes"), [(1, 0.03, []), (0, 0.0, ["no_moho"]), (1, 0.2, ["not_fitted"])]
)
def test_a_new_observable_that_sees_the_moho_is_judged(tmp_path, size, noise, codes):
    rng = np.random.default_rng(0)
    observed = size * reflection(SMALL.models([33, 1.75]))[0] + noise * rng.normal(size=TIMES.size)
    station, output = mcinv.Station("A", prior=SMALL), None if size else tmp_path
    posterior = mcinv.invert(station, terms=[Reflection(observed)], jobs=1, output=output)
    assert [f.code for f in posterior.flags if f.code in ("no_moho", "not_fitted")] == codes
    if output:
        assert (
            "the reflection profiles are fitted about as well"
            in (output / "report.html").read_text()
        )
        assert posterior.figure("fits").axes[0].get_title().startswith("Our reflection profile")
