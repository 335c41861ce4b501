"""A campaign never pools two different things, even if no source file shows the change."""

from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest

import ascentloop
from ascentloop.campaigns.resuming import check_unchanged
from ascentloop.campaigns.runs import Run

POLICY = {"guidance": "own_parts:Policy", "workers": 1, "out": "out"}


def stored_files():
    return {path: path.read_bytes() for path in Path("out").rglob("*.*")}


def test_a_campaign_resumes_only_with_the_weights_that_began_it(workshop):
    Path("weights.txt").write_text("0.1")
    ascentloop.campaign("dart.toml", 1, **POLICY)
    before = stored_files()
    Path("weights.txt").write_text("0.101")
    with pytest.raises(ascentloop.InputError, match=r"Run 0 was flown again, and its \w+ was"):
        ascentloop.campaign("dart.toml", 2, **POLICY)
    assert stored_files() == before

    Path("weights.txt").write_text("0.1")
    result = ascentloop.campaign("dart.toml", 2, keep_trajectories=True, **POLICY)
    assert list(result.trajectories) == [0, 1]  # The first run was flown again for its trajectory.
    assert stored_files()[Path("out/runs/run-000000.json")] == before[Path("out/runs/run-000000.json")]


def test_a_sweep_does_not_add_a_value_with_other_weights(workshop):
    Path("weights.txt").write_text("0.1")
    ascentloop.sweep("dart.toml", "vehicle.payload_kg", [150], runs=1, **POLICY)
    Path("weights.txt").write_text("0.2")
    with pytest.raises(ascentloop.InputError, match="was flown again"):
        ascentloop.sweep("dart.toml", "vehicle.payload_kg", [140], runs=1, **POLICY)


def test_a_sweep_does_not_add_runs_at_a_value_where_alone_the_weights_matter(workshop):
    Path("weights.txt").write_text("0.1")
    ascentloop.sweep("dart.toml", "guidance.options.gain", [0, 1], runs=1, **POLICY)
    Path("weights.txt").write_text("0.2")
    with pytest.raises(ascentloop.InputError, match="at-1: holds a different campaign"):
        ascentloop.sweep("dart.toml", "guidance.options.gain", [1], runs=2, **POLICY)


def run(apogee_km=400.0, status="success", **more):
    figures = {"apogee_km": apogee_km, "solves": more.pop("solves", 10)} if apogee_km else {}
    return Run(**{"index": 0, "seed": 1, "status": status, "cause": "", "figures": figures, **more})


def flights_to_check(stored, *repeats):
    left = list(repeats)
    workers = SimpleNamespace(fly=lambda indices: [left.pop(0) for _ in indices])
    check_unchanged(Path("out"), stored, nullcontext(workers))
    return len(repeats) - len(left)


def test_one_flight_is_enough_if_only_the_rounding_differs(caplog):
    assert flights_to_check([run(None, "hung", index=1), run()], run(400 + 1e-7), run()) == 1
    assert not caplog.text


def test_another_releases_runs_are_not_compared():
    assert flights_to_check([run(version="0.2.0")], run(300.0)) == 0


def test_a_law_that_is_not_repeatable_resumes_with_a_warning_unless_it_has_moved(caplog):
    scatter = [run(400.0 + offset_km) for offset_km in (0.1, -0.2, 0.3, 0.0)]
    assert flights_to_check([run(400.5, "missed", solves=11)], *scatter) == 4
    assert "comes out differently each time" in caplog.text
    with pytest.raises(ascentloop.InputError, match="its apogee_km was 410"):
        flights_to_check([run(410.0)], *scatter)


@pytest.mark.parametrize(("was", "now"), [(run(None, "hung"), run()), (run(), run(None, "worker-crashed"))])
def test_a_law_that_has_been_mended_or_broken_is_another_law(was, now):
    with pytest.raises(ascentloop.InputError, match=f'ended as "{now.status}", not as "{was.status}"'):
        flights_to_check([was], *[now] * 4)
