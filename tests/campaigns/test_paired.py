"""Paired differences: their intervals cover the truth, and no lost flight is left out."""

import json
import math
from itertools import product

import numpy as np
import pytest
from scipy import stats

import ascentloop
from ascentloop.campaigns import Comparison
from ascentloop.campaigns.files import write_comparison
from ascentloop.campaigns.gathering import gather
from ascentloop.campaigns.paired import difference, rate_difference
from ascentloop.campaigns.runs import Job, Run, Timing
from ascentloop.campaigns.side_files import write_side_files
from ascentloop.campaigns.tables import comparison_text


def rate_of(only_this, only_baseline, both, neither):
    counts = [only_this, only_baseline, both, neither]
    return rate_difference(
        np.repeat([True, False, True, False], counts), np.repeat([False, True, True, False], counts)
    )


def score(gap, only_this, only_baseline, runs):
    """The score statistic, with the likelihood maximised by brute force."""
    low = np.linspace(max(-gap, 0), (1 - gap) / 2, 200_001)[1:-1]
    same = runs - only_this - only_baseline
    likelihood = (
        only_this * np.log(low + gap) + only_baseline * np.log(low) + same * np.log(1 - 2 * low - gap)
    )
    best = low[np.argmax(likelihood)]
    return (only_this - only_baseline - runs * gap) / math.sqrt(runs * (2 * best + gap - gap**2))


@pytest.mark.parametrize("counts", [(1, 7, 1, 12), (12, 2, 36, 0), (0, 0, 200, 0), (3, 0, 97, 0)])
def test_the_interval_on_success_ends_where_the_score_test_begins_to_reject(counts):
    rate = rate_of(*counts)
    assert (rate.difference, rate.higher, rate.lower) == ((counts[0] - counts[1]) / sum(counts), *counts[:2])
    scores = [score(end, *counts[:2], sum(counts)) for end in rate.interval]
    assert scores == pytest.approx([1.96, -1.96], abs=2e-3)


@pytest.mark.parametrize("chances", [(0.1, 0.02), (0.3, 0.3), (0.6, 0.05), (0.98, 0.01)])
def test_the_interval_on_success_covers_the_true_difference(chances):
    runs, covered = 20, 0.0
    for this, baseline in product(range(runs + 1), repeat=2):
        counts = [this, baseline, runs - this - baseline]
        if (
            counts[2] >= 0
            and (chance := stats.multinomial.pmf(counts, runs, [*chances, 1 - sum(chances)])) > 1e-6
        ):
            low, high = rate_of(*counts, 0).interval
            covered += chance * (low <= chances[0] - chances[1] <= high)
    assert covered >= 0.93


@pytest.mark.parametrize("runs", [6, 17, 200])
def test_the_mean_has_students_interval_and_the_median_the_sign_tests(runs):
    baseline, gaps = np.random.default_rng(runs).normal([[100], [1]], [[30], [2]], (2, runs))
    found = difference(baseline + gaps, baseline)
    assert found.mean_interval == pytest.approx(
        tuple(stats.ttest_rel(baseline + gaps, baseline).confidence_interval())
    )
    assert found.median == pytest.approx(np.median(gaps))
    assert found.median_interval == pytest.approx(tuple(stats.quantile_test(gaps).confidence_interval()))


def campaign_of(scenario, law, errors_km, folder):
    """None stands for a flight that crashed. The law takes `index + 1` seconds over each flight."""
    (folder / law).mkdir()
    runs = []
    for index, error_km in enumerate(errors_km):
        figures = {"apsis_error_km": error_km or 0.0, "perigee_km": 700.0, "propellant_left_kg": 50.0}
        status, timing = "crashed" if error_km is None else "success", Timing(index + 1.0, 2.0, 10.0 * index)
        runs.append(Run(index=index, seed=index, status=status, cause="", figures=figures, timing=timing))
        write_side_files(folder / law, runs[-1])
    return gather(Job(scenario, None, law, 0, 60.0), folder / law, 0, runs, len(runs))


def test_a_law_that_is_accurate_only_when_it_does_not_crash_comes_out_worse(vega_flight, tmp_path):
    laws = {"steady": [1.0] * 9, "reckless": [0.5] * 4 + [None] * 5}
    comparison = Comparison(
        {law: campaign_of(vega_flight, law, it, tmp_path) for law, it in laws.items()}, None
    )
    write_comparison(tmp_path, comparison)
    summary = json.loads((tmp_path / "summary.json").read_text())
    paired = summary["differences"]["reckless"]
    assert (paired["baseline"], paired["success"]["difference"]) == ("steady", -5 / 9)
    assert paired["success"]["interval"][1] < 0
    apsis = paired["outcomes"]["apsis_error_km"]
    assert (apsis["mean"], apsis["median"], apsis["median_interval"]) == (None, None, [-0.5, None])
    assert (apsis["higher"], apsis["lower"], apsis["incomplete"]) == (5, 4, 5)
    assert paired["outcomes"]["propellant_left_kg"]["lower"] == 5
    assert summary["compute"]["steady"] == {"runs": 9, "flight_s": 5, "cycle_ms": 2, "slowest_cycle_ms": 80}
    for shown in (comparison_text(comparison), ascentloop.report(comparison).html()):
        assert "reckless minus steady" in shown and "-55.6 (" in shown and "Slowest cycle (ms)" in shown


def test_a_timing_that_was_cut_off_by_a_kill_is_not_believed(vega_flight, tmp_path):
    campaign = campaign_of(vega_flight, "law", [1.0, 1.0], tmp_path)
    with (campaign.folder / "timings.csv").open("a") as file:
        file.write("1,7.0,7.0,7")
    runs = [Run(index=index, seed=index, status="success", cause="") for index in range(3)]
    again = gather(Job(vega_flight, None, "law", 0, 60.0), campaign.folder, 0, runs, 3)
    assert again.timings["compute_s"] == pytest.approx([1, 2, math.nan], nan_ok=True)
