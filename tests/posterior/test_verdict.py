from dataclasses import replace

import numpy as np
import pytest
from support import CRUST, HALF_SPACE, SMALL, ecuador_station

import mcinv
from mcinv.data.observations import Constraint
from mcinv.forward import LayeredModel
from mcinv.posterior import verdict
from mcinv.posterior.statistics import moho_families
from mcinv.simulation.stations import demo_model, simulate

RNG = np.random.default_rng(0)


class TwoMohos(mcinv.Term):
    def log_likelihood(self, models):
        depth = models.depths[:, models.moho]
        return np.logaddexp(
            np.log(0.7) - 2 * (depth - 32) ** 2, np.log(0.3) - 2 * (depth - 44) ** 2
        )


def reasons(posterior):
    assert not posterior.reliable
    return " ".join(posterior.warnings)


def test_rival_mohos_are_listed_with_their_probabilities():
    posterior = mcinv.invert(mcinv.Station("A"), "wu2024", terms=[TwoMohos()], jobs=1, chains=16)
    found = [(f["probability"], f["parameters"]["moho_depth"]["mean"]) for f in posterior.families]
    assert found == [pytest.approx((0.7, 32), abs=0.05), pytest.approx((0.3, 44), abs=0.05)]
    assert "rival Mohos" in reasons(posterior)
    assert "Family 2" in repr(posterior)
    model = posterior.mean_model()
    assert model.depths[model.moho] == pytest.approx(32, abs=0.1)


@pytest.mark.parametrize("draw", [RNG.normal, RNG.uniform, RNG.lognormal, RNG.laplace])
def test_one_peak_is_one_family(draw):
    assert not moho_families(30 + 3 * draw(size=1000)).any()


def test_a_bound_that_cuts_the_answer_is_named():
    data = Constraint("crust_vpvs", 1.98, 0.03), Constraint("moho_depth", 35, 1)
    said = reasons(mcinv.invert(mcinv.Station("A", constraints=data), jobs=1))
    assert "Vp/Vs piles against the prior's upper bound" in said and "Widen" in said


def test_the_cap_is_reported():
    posterior = mcinv.invert(simulate(demo_model()), "wu2024", max_steps=4, jobs=1)
    assert not posterior.converged
    assert "cap" in reasons(posterior)


def test_a_curve_that_no_model_fits_is_named():
    station = simulate(CRUST)
    curve = station.dispersion[0]
    rough = replace(curve, value=curve.value + 0.2 * np.sin(9 * np.log(curve.period)))
    posterior = mcinv.invert(mcinv.Station("A", dispersion=(rough,)), "wu2024", jobs=1)
    assert "Rayleigh phase velocity is not fitted" in reasons(posterior)


def test_a_moho_forced_away_from_the_multiples_has_low_energy():
    station = replace(
        simulate(CRUST), dispersion=(), constraints=(Constraint("moho_depth", 58, 0.2),)
    )
    assert "energy at the solution is low" in reasons(
        mcinv.invert(station, "wu2024", jobs=1, max_steps=200)
    )


def test_ringing_sediment_masks_the_moho_and_stiff_sediment_does_not():
    def basin(vs):
        return LayeredModel(
            [1.5, 30, 0],
            [1.2 + vs, *CRUST.vp],
            [vs, *CRUST.vs],
            [2, *CRUST.density],
            moho=2,
            basement=1,
        )

    assert "mask the Moho" in next(verdict.masked(basin(0.6), 2.5))
    assert not list(verdict.masked(basin(2.3), 2.5))


def test_a_result_that_is_the_prior_is_not_reliable():
    station = mcinv.Station("A", constraints=(Constraint("crust_vpvs", 1.76, 0.03),), prior=SMALL)
    assert "did not narrow the Moho" in reasons(mcinv.invert(station, jobs=1))


def test_traces_with_no_moho_say_so_and_are_not_told_to_widen_a_bound():
    station = replace(simulate(HALF_SPACE, events=12), dispersion=())
    said = reasons(mcinv.invert(station, jobs=1, max_steps=40))
    assert "show no Moho" in said and "iden" not in said


def test_surface_waves_of_another_crust_disagree():
    thick = replace(CRUST, thickness=np.array([55.0, 0]))
    station = replace(
        simulate(CRUST, noise=0.5),
        dispersion=simulate(thick).dispersion,
        constraints=(Constraint("moho_depth", 30, 0.5),),
    )
    assert "surface waves alone put the Moho at" in reasons(
        mcinv.invert(station, jobs=1, max_steps=40)
    )


def test_impossible_amplitudes_are_named():
    (events,) = simulate(CRUST, events=12).receiver_functions
    loud = replace(events, amplitude=events.amplitude * np.where(events.time > 1, 12, 1))
    station = mcinv.Station("A", receiver_functions=(loud,), prior=SMALL)
    assert "amplitudes are impossible" in reasons(mcinv.invert(station, jobs=1, max_steps=4))


def test_a_run_that_stops_at_its_cap_is_never_called_converged():
    station = mcinv.Station("A", constraints=(Constraint("moho_depth", 35, 1),), prior=SMALL)
    for steps in 4, 8, 12:
        posterior = mcinv.invert(station, jobs=1, max_steps=steps)
        assert posterior.converged == ("not converged" not in " ".join(posterior.warnings))


@pytest.mark.parametrize("name", ["EC13", "EC16", "EC18"])
def test_poor_real_stations_are_flagged_and_not_told_to_widen_a_bound(tmp_path, name):
    path = ecuador_station(f"8G_{name}", tmp_path)
    assert "iden" not in reasons(mcinv.invert(path, jobs=1, max_steps=4))
