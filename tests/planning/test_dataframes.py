"""Each result converts to the DataFrame that pandas would read from its CSV file."""

import pandas
import pytest

import ascentloop

NODE = {"site.launch_time": "2030-03-20T12:00:00Z", "target.raan_from_equinox_deg": 100}
FLOWN = {"guidance": "open-loop", "workers": 1}


@pytest.mark.parametrize(
    ("file", "make"),
    [
        ("trajectory.csv", ascentloop.plan),
        ("sweep.csv", lambda dart, out: ascentloop.sweep(dart, "vehicle.payload_kg", [150, 1e6], out=out)),
        ("window.csv", lambda dart, out: ascentloop.window(dart.with_values(NODE), "2030-03-20", out=out)),
        ("runs.csv", lambda dart, out: ascentloop.campaign(dart, 2, out=out, **FLOWN)),
        (
            "compare.csv",
            lambda dart, out: ascentloop.compare(dart, 1, laws=["open-loop", "peg"], workers=1, out=out),
        ),
        (
            "size.csv",
            lambda dart, out: ascentloop.size(dart, 0.5, runs=1, resolution_kg=200, out=out, **FLOWN),
        ),
    ],
)
def test_a_result_and_its_folder_give_the_table_of_its_csv_file(file, make, dart, flown_here, tmp_path):
    result = make(dart, out=tmp_path)
    written = pandas.read_csv(tmp_path / file)
    numeric = written.select_dtypes("number").columns.difference(["missed", "cause", "message"])
    for frame in map(ascentloop.to_pandas, (result, ascentloop.read(tmp_path))):
        assert list(frame) == list(written)
        pandas.testing.assert_frame_equal(frame[numeric], written[numeric], check_dtype=False)
        assert list(frame[numeric].select_dtypes("number")) == list(numeric)


def test_a_flight_gives_its_trajectory(first_release):
    folder = first_release("flight")
    flight, written = ascentloop.read(folder), pandas.read_csv(folder / "trajectory.csv")
    for frame in map(ascentloop.to_pandas, (flight, flight.trajectory)):
        pandas.testing.assert_frame_equal(frame[list(written)], written)


def test_without_pandas_the_install_command_is_named(first_release, monkeypatch):
    monkeypatch.setattr("ascentloop.errors.find_spec", lambda _: None)
    with pytest.raises(ascentloop.InputError, match=r'pip install "\.\[pandas\]"'):
        ascentloop.to_pandas(ascentloop.read(first_release("sweep")))
