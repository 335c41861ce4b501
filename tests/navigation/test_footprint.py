"""The predicted footprint and orbit errors match the rocket equation and the simulator's truth."""

import dataclasses
import math

import numpy as np
import pytest
from pyproj import Geod
from scipy.stats import chi2

import ascentloop
from ascentloop.campaigns.gathering import gather
from ascentloop.campaigns.runs import FIGURES, IN_FOOTPRINT, Job, Run
from guidance.navigation.estimator import Estimator
from guidance.navigation.footprint import Footprints, ellipse_of, impact_covariance_km2
from guidance.navigation.release import orbit_sigmas
from guidance.onboard.remaining import RemainingAscent
from guidance.transcription.descent import dropped_bodies
from simulator.conditions import InertialTruth, Truth
from simulator.dynamics import Glide, Release, Shape, World
from simulator.truth import draw_truth

EXHAUST_M_S = (299.81 + 221.60) / 2 * 1e3 * 110 / 10006
EMPTY_KG = 1326.5 + 813.7 + 397.6 + 1300
FULL_KG = EMPTY_KG + 10006
THIRD = {"burn_rate": 0.01, "isp": 0.002, "dry_mass": 0.003, "propellant_mass": 0.001, "thrust_wander": 0.007}
SPHERE = Geod(a=6378137, b=6378137)


@pytest.fixture(scope="module")
def on_pad(vega_flight, vega_flight_plan):
    """Give the pad's estimate, the nominal ascent and the third stage of vega-flight with other sigmas."""

    def prepare(values):
        mission = vega_flight.with_values(values).mission
        third = next(body for body in dropped_bodies(mission) if body.name == "third")
        return (
            Estimator(mission).on_pad(),
            RemainingAscent(mission, vega_flight_plan.flight_plan).planned,
            third,
        )

    return prepare


def errors_of(now, trajectory, body):
    return Footprints(trajectory.mission).errors(now, trajectory, body)


def test_with_no_gauge_a_wandering_solid_keeps_most_of_the_rocket_equations_error(on_pad):
    errors = errors_of(*on_pad({"dispersions.stages.third": THIRD, "sensors.publish_mass": False}))
    by_isp, by_dry_kg = math.log(FULL_KG / EMPTY_KG), 1 / FULL_KG - 1 / EMPTY_KG
    whole_m_s = EXHAUST_M_S * math.hypot(0.002 * by_isp, 0.003 * 1326.5 * by_dry_kg, 0.001 * 10006 / FULL_KG)
    assert errors.speed_m_s == pytest.approx(whole_m_s, rel=0.08)


def test_a_mass_gauge_leaves_only_the_split_between_dry_mass_and_propellant(on_pad):
    errors = errors_of(*on_pad({"dispersions.stages.third": THIRD}))
    dry_kg, propellant_kg = math.hypot(0.003 * 1326.5, 0.001 * 813.7), 0.001 * 10006
    split_kg = dry_kg * propellant_kg / math.hypot(dry_kg, propellant_kg)
    assert errors.speed_m_s == pytest.approx(EXHAUST_M_S * split_kg / EMPTY_KG, rel=0.08)


def test_a_steady_motor_will_have_shown_its_impulse_by_burn_out(on_pad):
    assert errors_of(*on_pad({"sensors.publish_mass": False})).speed_m_s < 0.2


def test_a_tail_offs_sigma_moves_a_circular_orbit_by_four_times_its_speed_over_the_mean_motion(on_pad):
    now, trajectory, _ = on_pad({"stages.fourth.tail_off_s": 2.0, "dispersions.stages.fourth.tail_off": 0.2})
    speed_m_s = 0.2 * 2.0 / 2 * 2450.9 / trajectory.path.mass_kg[-1]
    far_side_km = 4e-3 * speed_m_s / math.sqrt(3.986004418e14 / 7078137**3)
    sigmas = orbit_sigmas(now, trajectory)
    assert math.hypot(sigmas.perigee_km, sigmas.apogee_km) == pytest.approx(far_side_km, rel=0.1)


def test_the_units_errors_grow_to_the_release_as_the_simulators_unit_does(
    on_pad, vega_flight, vega_flight_plan
):
    unit, covariance = {"scale": 1e-4, "alignment_deg": 0.01}, np.zeros((6, 6))
    for name, sigma in unit.items():
        for axis in np.eye(3):
            truth = dict.fromkeys(InertialTruth.model_fields, (0, 0, 0)) | {name: (sigma * axis).tolist()}
            values = {"sensors.inertial": unit, "truth.inertial": truth, "guidance.period_s": 10.0}
            scenario = vega_flight.with_values(values | {"guidance.coast_period_s": 60.0})
            simulation = ascentloop.Simulation(scenario, plan=vega_flight_plan)
            law, state = ascentloop.laws.OpenLoop(simulation.mission, simulation.nominal), simulation.reset()
            states = []
            while state is not None:
                states.append(state)
                state = simulation.step(law.command(state))
            kept = next(state for state in states if state.phase == "third-coast")
            path = simulation.flight.trajectory
            row = np.flatnonzero(path.time_s == kept.time_s)[-1]
            error = np.append(
                kept.position_m - path.position_m[row], kept.velocity_m_s - path.velocity_m_s[row]
            )
            covariance += np.outer(error, error)
    predicted = errors_of(*on_pad({"sensors.inertial": unit})).covariance
    scaled = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    assert predicted / scaled == pytest.approx(covariance / scaled, abs=0.03)


def test_the_airs_errors_scatter_the_simulators_falls_as_predicted(on_pad):
    air = {"density_profile": 0.05, "wind_m_s": 10.0, "fall_drag": 0.02, "upper_density": 0.1}
    now, trajectory, third = on_pad({"dispersions": {"drag": 0.0, "density": 0.0} | air})
    mission, node = trajectory.mission, trajectory.ascent.nodes[trajectory.end_node(third.phase)]
    covariance_km2 = impact_covariance_km2(errors_of(now, trajectory, third), trajectory, third)
    centre = trajectory.impacts["third"].angles_deg
    offsets_km = []
    for seed in range(120):
        truth = draw_truth(mission, Truth(), seed)
        release = Release(
            float(node[8]), tuple(node[:6].tolist()), 1326.5, Shape(0.381, 9.079 * truth.fall_drag)
        )
        impact = Glide(World(mission.earth, truth), release).fall(mission).impact
        bearing_deg, _, distance_m = SPHERE.inv(
            centre[1], centre[0], impact.longitude_deg, impact.latitude_deg
        )
        offsets_km.append(
            distance_m / 1e3 * np.array([np.cos(np.radians(bearing_deg)), np.sin(np.radians(bearing_deg))])
        )
    variances, axes = np.linalg.eigh(covariance_km2)
    low, high = chi2.ppf([0.001, 0.999], len(offsets_km))
    for total in ((np.array(offsets_km) @ axes) ** 2 / variances).sum(axis=0):
        assert low < total < high


def test_the_ellipse_is_measured_from_north_toward_east():
    major, minor = np.array([1, math.sqrt(3)]) / 2, np.array([-math.sqrt(3), 1]) / 2
    ellipse = ellipse_of(9 * np.outer(major, major) + np.outer(minor, minor))
    reach = math.sqrt(chi2.ppf(0.95, 2))
    assert ellipse == pytest.approx({"semi_major_km": 3 * reach, "semi_minor_km": reach, "azimuth_deg": 60})


@pytest.mark.parametrize(
    ("bearing_deg", "distance_km", "inside"),
    [(240, 95, True), (240, 105, False), (150, 9, True), (150, 11, False)],
)
def test_a_flight_and_its_run_say_whether_the_impact_was_in_the_last_ellipse(
    watch, bearing_deg, distance_km, inside
):
    flight = watch({}).flight
    assert flight.summary()["predicted_footprint"] is None
    impact = flight.splashdown
    longitude, latitude, back_deg = SPHERE.fwd(
        impact.longitude_deg, impact.latitude_deg, bearing_deg, 1e3 * distance_km
    )
    ellipse = {
        "latitude_deg": latitude,
        "longitude_deg": longitude,
        "semi_major_km": 100,
        "semi_minor_km": 10,
    }
    ellipse["azimuth_deg"] = (back_deg + 240 - bearing_deg) % 180
    said = ascentloop.laws.Report(predictions={f"splashdown.{key}": value for key, value in ellipse.items()})
    flight = dataclasses.replace(
        flight, cycles=(dataclasses.replace(flight.cycles[0], report=said), *flight.cycles[1:])
    )
    assert flight.summary()["predicted_footprint"] == ellipse | {"time_s": 0.0, "inside": inside}
    assert Run.of_flight(0, 0, flight).figures["in_predicted_footprint"] == inside


def test_a_campaign_counts_the_impacts_inside_among_the_runs_that_predicted(vega_flight, vega_flight_plan):
    figures = dict.fromkeys(FIGURES, 1.0)
    runs = [
        Run(index=index, seed=index, status="success", cause="", figures=figures | said)
        for index, said in enumerate([{IN_FOOTPRINT: 1.0}] * 3 + [{IN_FOOTPRINT: 0.0}, {}])
    ]
    campaign = gather(
        Job(vega_flight, vega_flight_plan.flight_plan, "convex", 0, 1.0), None, 0, runs, len(runs)
    )
    assert campaign.summary()["predicted_footprints"] == {"runs": 4, "inside": 3, "share": 0.75}
    assert any("3 of 4 splash-downs (75%)" in line for line in ascentloop.report(campaign).details)


def test_in_closed_loop_the_impacts_scatter_as_their_ellipses_say():
    scenario = ascentloop.load("vega-real", {"guidance": {"period_s": 2.0, "coast_period_s": 60.0}})
    nominal, total, seeds = ascentloop.plan(scenario).flight_plan, 0.0, range(4)
    for seed in seeds:
        flight = ascentloop.fly_in_process(scenario, nominal, seed=seed)
        it, impact = flight.predicted_footprint, flight.splashdown
        assert it.time_s < flight.falls["third"].time_s[0]
        bearing_deg, _, distance_m = SPHERE.inv(
            it.longitude_deg, it.latitude_deg, impact.longitude_deg, impact.latitude_deg
        )
        off = math.radians(bearing_deg - it.azimuth_deg)
        reach = (
            distance_m / 1e3 * math.hypot(math.cos(off) / it.semi_major_km, math.sin(off) / it.semi_minor_km)
        )
        total += chi2.ppf(0.95, 2) * reach**2
    low, high = chi2.ppf([0.001, 0.999], 2 * len(seeds))
    assert low < total < high
