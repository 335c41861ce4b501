import dataclasses
import json
import math

import numpy as np
import pytest
from scipy.stats import binomtest

from ascentloop.campaigns.files import write_campaign
from ascentloop.campaigns.gathering import gather
from ascentloop.campaigns.runs import Job, Run, run_seed
from ascentloop.campaigns.scatter import axis_range
from ascentloop.campaigns.statistics import (
    flat_errors,
    footprint,
    rank_drivers,
    success_interval,
    success_lower_bound,
)
from simulator.conditions import Truth

RADIUS_KM = 6378.137
KM_PER_DEGREE = RADIUS_KM * math.pi / 180


def campaign_of(scenario, outcomes):
    """From the status and the apsis error of each run."""
    calm = {
        "inclination_error_deg": 0.0,
        "splashdown_error_km": 0.0,
        "max_heat_flux_W_m2": 9.0,
        "propellant_left_kg": 50.0,
    }
    runs = [
        Run(index=index, seed=index, status=status, cause="", figures=calm | {"apsis_error_km": error_km})
        for index, (status, error_km) in enumerate(outcomes)
    ]
    return gather(Job(scenario, None, "convex", 0, 60.0), None, 0, runs, len(runs))


@pytest.mark.parametrize(("successes", "runs"), [(0, 10), (1, 1), (7, 10), (995, 1000), (1000, 1000)])
def test_the_bound_on_the_success_rate_is_clopper_and_pearsons(successes, runs):
    exact = binomtest(successes, runs, alternative="greater").proportion_ci(0.95).low
    assert success_lower_bound(successes, runs) == pytest.approx(exact)
    assert success_interval(successes, runs) == pytest.approx(
        tuple(binomtest(successes, runs).proportion_ci())
    )


def test_campaigns_with_neighbouring_seeds_share_no_flight():
    seeds = {run_seed(seed, index) for seed in range(4) for index in range(500)}
    assert len(seeds) == 2000 and max(seeds) < 10**15


def test_runs_that_were_cut_short_count_as_the_worst_in_every_percentile(vega_flight):
    result = campaign_of(vega_flight, [("success", n / 100) for n in range(1, 99)] + [("crashed", 0.0)] * 2)
    apsis, propellant = result.percentiles["apsis_error_km"], result.percentiles["propellant_left_kg"]
    assert (apsis["p50"], apsis["p95"], apsis["p99"]) == (0.5, 0.95, math.inf)
    assert (propellant["p1"], propellant["p5"]) == (-math.inf, 50.0)


def test_the_worst_run_is_a_failure_if_there_is_one_and_otherwise_the_narrowest_success(vega_flight):
    outcomes = [("success", 1.0), ("success", 4.0), ("missed", 0.1), ("missed", 90.0), ("hung", 0.0)]
    assert campaign_of(vega_flight, outcomes).runs_worst_first == [4, 3, 2, 1, 0]
    assert campaign_of(vega_flight, outcomes[:2]).worst_run == 1


@pytest.mark.parametrize(("latitude_deg", "longitude_deg"), [(0, -30), (55, 180), (-40, -120)])
def test_the_footprint_recovers_a_known_scatter_across_the_date_line_too(latitude_deg, longitude_deg):
    along_km, across_km = np.random.default_rng(0).normal(0, [[12], [3]], (2, 20000))
    azimuth = math.radians(30)
    north_km = along_km * math.cos(azimuth) - across_km * math.sin(azimuth)
    east_km = along_km * math.sin(azimuth) + across_km * math.cos(azimuth)
    longitudes = longitude_deg + east_km / KM_PER_DEGREE / math.cos(math.radians(latitude_deg))
    ellipse = footprint(latitude_deg + north_km / KM_PER_DEGREE, (longitudes + 180) % 360 - 180, RADIUS_KM)
    sigmas = math.sqrt(9.210)  # the 99th percentile of chi-squared with two degrees of freedom
    assert (ellipse.semi_major_km, ellipse.semi_minor_km) == pytest.approx(
        (12 * sigmas, 3 * sigmas), rel=0.02
    )
    assert ellipse.azimuth_deg == pytest.approx(30, abs=0.5)
    assert ellipse.inside / ellipse.impacts == pytest.approx(0.99, abs=0.003)
    tip_km = (ellipse.outline()[0][0] - latitude_deg) * KM_PER_DEGREE
    assert tip_km == pytest.approx(12 * sigmas * math.cos(azimuth), rel=0.02)
    assert ellipse.land_warning("stage") is None


def test_a_ring_of_impacts_round_the_pole_is_centred_on_it():
    ellipse = footprint(np.full(36, 89.0), np.arange(-180.0, 180, 10), RADIUS_KM)
    assert ellipse.latitude_deg == pytest.approx(90)
    assert ellipse.semi_minor_km == pytest.approx(ellipse.semi_major_km)


def test_a_footprint_warns_of_an_island_that_no_impact_hit():
    round_iceland = footprint(np.array([62.5, 67.5, 65, 65]), np.array([-19.0, -19, -26, -12]), RADIUS_KM)
    assert round_iceland.on_land == 0
    assert "touches land" in round_iceland.land_warning("third")
    assert "in 1 of 1 runs" in footprint(np.array([48.9]), np.array([2.3]), RADIUS_KM).land_warning("third")


def test_errors_are_ranked_by_their_share_of_the_variance():
    random = np.random.default_rng(0)
    errors = {
        name: random.normal(1, 0.01, (2000, size))
        for name, size in (("idle", 1), ("weak", 1), ("strong", 1), ("either-sign", 1), ("profile", 11))
    }
    z = {name: (values - 1) / 0.01 for name, values in errors.items()}
    outcome = (
        -4 * z["strong"][:, 0] + z["weak"][:, 0] + 2 * z["either-sign"][:, 0] ** 2 + 2 * z["profile"][:, 3]
    )
    outcome[:5] = np.nan
    ranked = rank_drivers(errors, outcome + random.normal(0, 1, 2000))
    assert [driver.error for driver in ranked] == ["strong", "either-sign", "profile", "weak"]
    assert [driver.share for driver in ranked] == pytest.approx(np.array([16, 8, 4, 1]) / 30, abs=0.04)
    assert ranked[0].per_sigma == pytest.approx(-4, abs=0.2) and ranked[2].per_sigma is None


def test_two_dozen_runs_usually_rank_four_errors_of_like_size():
    random, found = np.random.default_rng(0), 0
    for _ in range(20):
        errors = {str(number): random.normal(size=(24, 1)) for number in range(11)}
        outcome = sum(errors[name][:, 0] for name in "0123") + random.normal(0, 0.2, 24)
        found += {driver.error for driver in rank_drivers(errors, outcome)} >= set("0123")
    assert found >= 16


def test_noise_is_seldom_ranked_even_with_more_errors_than_runs():
    random = np.random.default_rng(0)
    errors = {str(number): random.normal(size=(12, 1 + 20 * (number % 5 == 0))) for number in range(20)}
    assert sum(bool(rank_drivers(errors, random.normal(size=12))) for _ in range(100)) <= 10


def test_a_profiles_altitudes_are_not_taken_for_errors():
    wind = {"altitude_km": (0.0, 10.0), "east": (1.0, 2.0), "north": (3.0, 4.0)}
    truth = Truth(wind_m_s=wind, stages={"core": {"isp": 0.99}})
    assert flat_errors(truth) == {"wind_m_s": [1, 2, 3, 4], "stages.core.isp": [0.99]}


def test_each_error_of_an_inertial_unit_is_an_error_of_its_own():
    truth = Truth(inertial={"scale": (1e-4, 0.0, 0.0), "alignment_deg": (0.0, 0.01, 0.0)}, fall_drag=1.1)
    assert flat_errors(truth) == {
        "fall_drag": [1.1],
        "inertial.scale": [1e-4, 0, 0],
        "inertial.alignment_deg": [0, 0.01, 0],
    }


@pytest.mark.parametrize(("per_sigma_km", "ranked"), [(27e-9, []), (0.1, ["inertial.scale", "drag"])])
def test_an_apsis_error_of_either_sign_is_traced_unless_it_is_too_small_to_matter(
    per_sigma_km, ranked, vega_flight
):
    random = np.random.default_rng(0)
    errors = {"drag": random.normal(size=(60, 1)), "inertial.scale": random.normal(size=(60, 3))}
    apogee_km = per_sigma_km * (errors["drag"][:, 0] + errors["inertial.scale"].sum(axis=1))
    result = campaign_of(vega_flight, [("success", abs(error_km)) for error_km in apogee_km])
    figures = result.figures | {"apogee_error_km": apogee_km, "perigee_error_km": 0 * apogee_km}
    drivers = dataclasses.replace(result, figures=figures, errors=errors).drivers["apsis_error_km"]
    assert [driver.error for driver in drivers] == ranked


def test_a_scatter_fills_its_frame_whatever_the_tolerance_and_the_outliers():
    errors_km = np.linspace(-0.01, 0.01, 50)
    assert axis_range(np.append(errors_km, [900, np.nan]), 5.0) == pytest.approx((-0.0116, 0.0116))
    assert axis_range(200 * errors_km, 5.0) == pytest.approx((-5.8, 5.8))


@pytest.mark.parametrize("count", [3, 5, 10, 20])
def test_a_footprint_holds_99_per_cent_of_further_impacts_however_few_the_runs(count):
    random, shares = np.random.default_rng(count), []
    for _ in range(1500):
        north_km, east_km = np.array([[3.0, 1.0], [0.0, 1.0]]) @ random.normal(size=(2, count + 100))
        sample_deg = north_km[:count] / KM_PER_DEGREE, east_km[:count] / KM_PER_DEGREE
        ellipse = footprint(*sample_deg, RADIUS_KM, has_land=False)
        further = north_km[count:] + 1j * east_km[count:]
        centre = KM_PER_DEGREE * (ellipse.latitude_deg + 1j * ellipse.longitude_deg)
        turned = (further - centre) * np.exp(-1j * math.radians(ellipse.azimuth_deg))
        inside = np.hypot(turned.real / ellipse.semi_major_km, turned.imag / ellipse.semi_minor_km) <= 1
        shares.append(inside.mean())
    assert np.mean(shares) == pytest.approx(0.99, abs=0.005)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_campaign_of_a_few_scattered_impacts_is_written_and_claims_no_ellipse_below_three(
    count, vega_flight, tmp_path
):
    result = campaign_of(vega_flight, [("success", 1.0)] * count)
    impacts_deg = np.array([[60.0, -50.0], [63.0, -51.0], [61.0, -55.0]])[:count]
    write_campaign(tmp_path, dataclasses.replace(result, impacts={"third": impacts_deg}))
    ellipse = json.loads((tmp_path / "summary.json").read_text())["footprints"]["third"]
    assert ellipse["semi_major_km"] <= math.pi * RADIUS_KM
    assert ("too few impacts" in (tmp_path / "report.html").read_text(encoding="utf-8")) == (count < 3)
