import json
import math
from contextlib import nullcontext

import numpy as np
import pytest
from scipy.stats import binom, norm

import ascentloop
from ascentloop.campaigns.pools import WorkerPool
from ascentloop.campaigns.runs import Run, run_seed
from ascentloop.sizing.running import needed_successes
from ascentloop.sizing.search import RunOutcome, Search

RUNS, TOP = 100, 1400


def search_of(flight_at):
    """A search over invented flights, each `flight_at(step, run)`."""
    return Search(
        RUNS, TOP, 0.0, lambda step: nullcontext(lambda runs: {it: flight_at(step, it) for it in runs})
    )


def carrying(most):
    return lambda step, run: RunOutcome(step <= most[run], max(most[run] - step, 0.0) / 2)


@pytest.mark.parametrize("sigma", [3, 10, 100])
def test_the_search_finds_the_order_statistic_with_a_fraction_of_the_flights_of_a_bisection(sigma):
    most = np.random.default_rng(sigma).normal(TOP, sigma, RUNS)
    search = search_of(carrying(most))
    step = search.heaviest(90, TOP, checked=True)
    assert step == math.floor(np.sort(most)[10])
    assert sum(flight.succeeded for flight in search.flown[step].values()) >= 90
    assert sum(map(len, search.flown.values())) < 0.35 * RUNS * math.log2(TOP)


def test_failures_that_come_and_go_with_the_payload_never_give_an_answer_that_was_not_flown():
    for seed in range(10):
        random = np.random.default_rng(seed)
        most, unlucky = random.normal(TOP, 10, RUNS), random.random((TOP + 1, RUNS)) < 0.05

        def flight_at(step, run, most=most, unlucky=unlucky):
            return RunOutcome(False, 20.0) if unlucky[step, run] else carrying(most)(step, run)

        step = search_of(flight_at).heaviest(90, TOP, checked=True)
        assert sum(flight_at(step, run).succeeded for run in range(RUNS)) >= 90
        assert step > TOP - 40


def test_a_chance_that_no_payload_reaches_is_found_out_in_few_flights():
    search = search_of(lambda step, run: RunOutcome(run % 3 > 0, 20.0))
    assert search.heaviest(90, TOP, checked=True) is None
    assert min(search.flown) == 0 and sum(map(len, search.flown.values())) < 2 * RUNS


@pytest.mark.parametrize(("success", "runs"), [(0.9, 100), (0.5, 20), (0.99, 1000)])
def test_the_interval_is_the_tightest_with_binomial_tails_under_two_and_a_half_per_cent(success, runs):
    possible, matching, shown = needed_successes(success, runs)
    counts = binom(runs, success)
    assert counts.cdf(possible - 1) <= 0.025 < counts.cdf(possible)
    assert counts.sf(shown - 1) <= 0.025 < counts.sf(shown - 2)
    assert matching == round(success * runs)


@pytest.fixture
def invented_flights(monkeypatch):
    """Seed i carries the i-th of 40 quantiles of 600 ± 10 kg. It lists the flights."""
    flights = []

    def fly(pool, index):
        payload_kg = pool._job.scenario.vehicle.payload_kg
        spare_kg = norm.ppf((index + 0.5) / 40, 600, 10) - payload_kg
        flights.append((payload_kg, index))
        if len(flights) == 30:
            raise KeyboardInterrupt
        status, missed = ("success", ()) if spare_kg > 0 else ("missed", ("apsis",))
        seed, figures = run_seed(pool._job.seed, index), {"propellant_left_kg": max(spare_kg, 0.0)}
        return Run(index=index, seed=seed, status=status, cause="", missed=missed, figures=figures)

    monkeypatch.setattr(WorkerPool, "fly", fly)
    return flights


def test_size_resumes_and_gives_the_payload_with_its_interval(cli, dart_file, invented_flights, tmp_path):
    command = ("size", dart_file, "--success", 0.75, "--runs", 40, "--resolution", 2, "--workers", 1)
    command += ("--guidance", "open-loop", "--out", "here")
    assert cli(*command).status == 130
    with pytest.raises(ascentloop.InputError, match="is unfinished"):
        ascentloop.read("here")
    status, out, err = cli(*command)
    summary = json.loads((tmp_path / "here" / "summary.json").read_text())
    low_kg, high_kg = summary["payload_interval_kg"]
    assert (status, summary["status"], summary["payload_kg"]) == (0, "complete", 592)  # 600 - 0.674 * 10
    assert 584 <= low_kg < 592 < high_kg <= 600
    assert "592 kg succeeds 75% of the time" in out and "592 kg: the whole campaign" in err
    # Up to three were under way at the interruption, and one stored run is checked before it resumes.
    assert len(invented_flights) <= len(set(invented_flights)) + 3 + 1
    for trial in summary["trials"]:
        flown = sum(payload_kg == trial["payload_kg"] for payload_kg, _ in set(invented_flights))
        assert trial["success_rate"] is None or flown == 40

    result = ascentloop.read("here")
    assert result.summary() == summary and result.campaign.successes >= 30
    whole = ascentloop.report(result).figures["success"].data[-1]
    assert {low_kg, 592} <= {*whole["x"]} and len(whole["error_y"]["array"]) == len(whole["x"])
    assert "differ in: seed" in cli(*command, "--seed", 1).err


def test_size_says_what_fails_when_no_payload_reaches_the_chance(cli, dart_file, flown_here):
    impossible = ("--set", "success.apsis_km=1e-9", "--guidance", "open-loop", "--workers", 1)
    status, out, err = cli(
        "size", dart_file, "--success", 0.5, "--runs", 1, "--resolution", 200, *impossible, "--json"
    )
    assert (status, json.loads(out)["payload_kg"]) == (1, None)
    assert "No payload succeeds 50% of the time" in err and "missed apsis (1)" in err


@pytest.mark.parametrize(
    "arguments", ["--success 90", "--success 1", "--success nan", "--success 0.9 --resolution 0"]
)
def test_size_refuses_a_bad_option_by_name(arguments, cli, tmp_path):
    status, _, err = cli("size", "vega-flight", *arguments.split())
    assert status == 2 and err.startswith(arguments.split()[-2]) and not list(tmp_path.iterdir())
