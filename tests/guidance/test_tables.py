"""Which steering tables the convex law sends, and when."""

from itertools import pairwise

import pytest

import ascentloop
from guidance.onboard.replanner import Replanner


def exchanges(scenario, plan, seed):
    seen = []

    class Watched(ascentloop.laws.Convex):
        def command(self, state):
            seen.append((state, super().command(state)))
            return seen[-1][1]

    assert ascentloop.fly_in_process(scenario, plan, seed=seed, guidance=Watched).succeeded
    return seen


@pytest.fixture(scope="module")
def cycles(vega_flight, vega_flight_plan):
    return exchanges(vega_flight, vega_flight_plan, seed=2)


def tables_in(cycles, phase):
    return [(state.time_s, set(command.steering)) for state, command in cycles if state.phase == phase]


def test_a_slight_correction_sends_one_table_and_the_later_burns_follow_within_five_seconds(cycles):
    sent = tables_in(cycles, "first-turn")[:50]
    whole_s = [time_s for time_s, names in sent if "second-turn" in names]
    assert sum(names == {"first-turn"} for _, names in sent) > 30
    assert max(later - earlier for earlier, later in pairwise(whole_s)) < 5.001


def test_a_motor_that_is_found_to_be_off_changes_every_table_at_once(cycles):
    assert tables_in(cycles, "second-turn")[1][1] == {"second-turn", "third-with-fairing", "third-burn"}


def test_a_confirmed_plan_is_sent_seldom_but_more_often_as_its_burn_ends(cycles):
    sent_s = [time_s for time_s, names in tables_in(cycles, "transfer-burn") if names]
    gaps_s = [later - earlier for earlier, later in pairwise(sent_s)]
    assert max(gaps_s) == pytest.approx(15)
    assert max(gaps_s[-4:]) < 5.001


def test_no_table_is_dropped_before_a_command_that_held_it_has_arrived(vega_flight, vega_flight_plan):
    lossy = vega_flight.with_values({"link.loss": 0.3, "guidance.coast_period_s": 60.0})
    seen, repeats = exchanges(lossy, vega_flight_plan, seed=2), 0
    for (before, earlier), (state, command) in pairwise(seen):
        if state.phase == before.phase == "first-turn" and state.answered_seq < before.seq:
            assert set(command.steering) >= set(earlier.steering)
            repeats += len(earlier.steering) > 1
    assert repeats > 3


def test_a_final_turn_is_reviewed_within_ten_seconds_however_calm_the_plan(monkeypatch):
    reviews, review = [], Replanner.review_margins

    def noted(replanner):
        reviews.append(replanner.solution.estimate)
        review(replanner)

    monkeypatch.setattr(Replanner, "review_margins", noted)
    harsh = ascentloop.load("vega-harsh")
    exchanges(harsh, ascentloop.plan(harsh), seed=2)
    for phase in ("first-turn", "second-turn", "third-burn"):
        times_s = [now.time_s for now in reviews if harsh.phases[now.phase].name == phase]
        assert len(times_s) > 5
        assert max(later - earlier for earlier, later in pairwise(times_s)) < 10.001 + harsh.guidance.period_s
