"""Forecasts in netCDF. Each field is linear in time and place, so its interpolated value is known exactly."""

from datetime import UTC, datetime

import netCDF4
import numpy as np
import pytest

import ascentloop
from ascentloop import InputError

WIND = "truth.wind_m_s"
SITE = {"site.latitude_deg": 5.25, "site.longitude_deg": -52.5}
LAUNCH = {"site.launch_time": datetime(2030, 3, 20, 3, tzinfo=UTC)}
# These are rows of the U.S. Standard Atmosphere 1976, at 0, 11 and 20 geopotential kilometres.
PRESSURE_PA, HEIGHT_M, TEMPERATURE_K = [101325, 22632.06, 5474.889], [0, 11e3, 20e3], [288.15, 216.65, 216.65]

ERA5 = {"u": "m s**-1", "v": "m s**-1", "z": "m**2 s**-2", "t": "K"}
GFS = dict.fromkeys(("ugrdprs", "vgrdprs", "hgtprs", "tmpprs"))


@pytest.fixture
def forecast(tmp_path):
    """Write a file whose east wind is latitude + column + hour + 10 level + 100 member."""

    def write(names=ERA5, longitudes=(-53, -52), hours=(0, 6), members=1, extra="number", form="NETCDF4"):
        path = tmp_path / "forecast.nc"
        with netCDF4.Dataset(path, "w", format=form) as file:
            axes = {
                extra: (np.arange(members), "1"),
                "time": (hours, "hours since 2030-03-20 00:00:00"),
                "level": (np.divide(PRESSURE_PA, 100), "millibars"),
                "latitude": ((6, 5), "degrees_north"),
                "longitude": (longitudes, "degrees_east"),
            }
            for name, (values, units) in axes.items():
                file.createDimension(name, len(values))
                file.createVariable(name, "f8", name)[:] = values
                file[name].units = units
            member, hour, level, latitude, column = np.meshgrid(
                range(members), hours, range(3), (6, 5), range(len(longitudes)), indexing="ij"
            )
            east = latitude + column + hour + 10 * level + 100 * member
            heights = np.take(HEIGHT_M, level) * (9.80665 if "z" in names else 1)
            fields = (east, -east, heights, np.take(TEMPERATURE_K, level))
            for (name, units), values in zip(names.items(), fields, strict=False):
                variable = file.createVariable(name, "i2" if name == "u" else "f8", tuple(axes))
                variable.setncatts({"scale_factor": 0.25, "add_offset": 10.0} if name == "u" else {})
                variable.setncatts({"units": units} if units else {})
                variable[:] = values
        return str(path)

    return write


def load(values):
    return ascentloop.load("vega-polar", SITE | values)


@pytest.mark.parametrize(
    "file",
    [{}, {"form": "NETCDF3_64BIT_OFFSET"}, {"names": GFS, "longitudes": (307, 308)}],
    ids=["ERA5", "classic", "GFS"],
)
def test_the_air_is_interpolated_to_the_site_and_the_launch_time(file, forecast):
    path = forecast(**file)
    truth = load(LAUNCH | {WIND: path, "truth.density_profile": path}).truth
    assert truth.wind_m_s.altitude_km == pytest.approx((0, 11.019, 20.063), abs=1e-3)
    assert truth.wind_m_s.east == pytest.approx((8.75, 18.75, 28.75))
    assert truth.wind_m_s.north == pytest.approx((-8.75, -18.75, -28.75))
    assert truth.density_profile.factor == pytest.approx((1, 1, 1), rel=1e-3)


@pytest.mark.parametrize(
    ("longitudes", "site_deg", "column"),
    [
        ((0, 90, 180, 270), -45, 1.5),
        ((270, 180, 90, 0), -67.5, 0.75),
        ((179, -179), -179.5, 0.75),
        ((8,), 8.1, 0),
    ],
)
def test_a_grid_may_circle_the_globe_cross_the_date_line_or_be_one_line(
    longitudes, site_deg, column, forecast
):
    scenario = load(LAUNCH | {"site.longitude_deg": site_deg, WIND: forecast(longitudes=longitudes)})
    assert scenario.truth.wind_m_s.east[0] == pytest.approx(8.25 + column)


def test_the_site_and_the_time_are_those_after_every_extends_and_set(forecast, tmp_path):
    forecast()
    (tmp_path / "base.toml").write_text('extends = "vega-polar"\nearth.wind_m_s = "forecast.nc"')
    (tmp_path / "mine.toml").write_text(
        'extends = "base.toml"\nsite = { latitude_deg = 6, longitude_deg = -53 }'
    )
    assert ascentloop.load(tmp_path / "mine.toml", LAUNCH).earth.wind_m_s.east[0] == pytest.approx(9)
    with pytest.raises(InputError, match=r"base\.toml: earth\.wind_m_s: .*site\.latitude_deg, 7, is outside"):
        ascentloop.load(tmp_path / "mine.toml", {"site.latitude_deg": 7})


@pytest.mark.parametrize("choice", [2, "2030-03-20T06", datetime(2030, 3, 20, 6, tzinfo=UTC)])
def test_a_chosen_time_wins_over_the_launch_time(choice, forecast):
    scenario = load(LAUNCH | {WIND: {"file": forecast(), "sounding": choice}})
    assert scenario.truth.wind_m_s.east[0] == pytest.approx(11.75)


def test_the_times_of_a_reanalysis_are_soundings(forecast):
    soundings = load(LAUNCH | {"truth.soundings": {"file": forecast(), "density": True}}).truth.soundings
    assert {it.name: it.wind_m_s.east[0] for it in soundings} == {
        "2030-03-20T00": 5.75,
        "2030-03-20T06": 11.75,
    }
    assert all(it.density_profile for it in soundings)


def test_the_members_of_an_ensemble_at_the_launch_time_are_soundings(forecast):
    soundings = load(LAUNCH | {"truth.soundings": forecast(members=2)}).truth.soundings
    winds = {it.name: it.wind_m_s.east[0] for it in soundings}
    assert winds == {"2030-03-20T03 member 1": 8.75, "2030-03-20T03 member 2": 108.75}


@pytest.mark.parametrize(
    ("file", "values", "cause"),
    [
        ({}, LAUNCH | {"site.latitude_deg": 4.0}, "site.latitude_deg, 4, is outside the file's latitudes"),
        (
            {},
            LAUNCH | {"site.longitude_deg": 10.0},
            "site.longitude_deg, 10, is outside the file's longitudes",
        ),
        ({"hours": (6, 12)}, LAUNCH, "site.launch_time, 2030-03-20T03:00Z, is outside the file's times"),
        ({"hours": (0, 240)}, LAUNCH, "with a gap of over 24 h"),
        ({}, {}, "holds 2 soundings.*site.launch_time"),
        ({"members": 2}, LAUNCH, "holds 2 soundings.*member 2.*sounding = 1"),
        ({"members": 2, "extra": "expver"}, LAUNCH, "expver is not a known axis"),
        ({"names": {"u": "m/s", "v": "m/s"}}, LAUNCH, "has no geopotential height on pressure levels"),
        ({"names": ERA5 | {"v": "knots"}}, LAUNCH, "v: 'knots' is not an SI unit"),
    ],
)
def test_a_forecast_that_does_not_serve_is_refused_by_name(file, values, cause, forecast):
    with pytest.raises(InputError, match=rf"forecast\.nc: .*{cause}"):
        load(values | {WIND: forecast(**file)})


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_download_that_was_cut_short_is_refused(form, forecast, tmp_path):
    path = forecast(form=form)
    (tmp_path / "forecast.nc").write_bytes((tmp_path / "forecast.nc").read_bytes()[:-300])
    with pytest.raises(InputError, match="is cut short or damaged"):
        load(LAUNCH | {WIND: path})


def test_a_small_file_that_unpacks_beyond_the_limit_is_refused(forecast):
    path = forecast(names={"v": "m/s", "z": "m2 s-2"})
    with netCDF4.Dataset(path, "a") as file:
        file.createDimension("member", 10**8)
        file.createVariable(
            "u", "f4", ("member", "time", "level", "latitude", "longitude"), compression="zlib"
        )
    with pytest.raises(InputError, match="u: has more values in all than the limit of 100000000"):
        load(LAUNCH | {WIND: path})


def test_without_the_extra_the_refusal_says_how_to_install_it(forecast, monkeypatch):
    path = forecast()
    monkeypatch.setattr("ascentloop.errors.find_spec", lambda module: None)
    with pytest.raises(InputError, match=r'pip install ".\[weather\]"'):
        load(LAUNCH | {WIND: path})
