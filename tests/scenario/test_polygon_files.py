import io
import json
import math
import pickle
import zipfile

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import ascentloop
from ascentloop import InputError
from interfaces import wire
from interfaces.messages import FlightPlan
from interfaces.zones import MAX_CORNERS, clearance, contains

INSIDE = "drop_zones.first.inside"
SEA = [[170, -10], [-170, -10], [-170, 10], [170, 10], [170, -10]]
ISLAND = [[178, -2], [178, 2], [-178, 2], [-178, -2], [178, -2]]
BAY = [[20, 40], [30, 40], [25, 50.5], [20, 40]]


def geojson(*rings, **more):
    return json.dumps({"type": "Polygon", "coordinates": rings, **more})


def boundary(side, ring):
    corners = "\n".join(f"{east}, {north},0" for east, north in ring)
    return (
        f"<{side}BoundaryIs><LinearRing><coordinates>{corners}</coordinates></LinearRing></{side}BoundaryIs>"
    )


def feature(kind, coordinates):
    return {"type": "Feature", "properties": None, "geometry": {"type": kind, "coordinates": coordinates}}


def zipped(text):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("doc.kml", text)
        archive.writestr("files/pin.png", b"\0")
    return packed.getvalue()


GEOJSON = json.dumps(
    {
        "type": "FeatureCollection",
        "features": [feature("Point", [0, 0]), feature("MultiPolygon", [[SEA, ISLAND], [BAY]])],
    }
)
KML = f"""<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://www.opengis.net/kml/2.2"><Folder><Placemark><name>Baie &amp; mer</name><gx:drawOrder/>
<MultiGeometry><Point><coordinates>0,0</coordinates></Point>
<Polygon>{boundary("outer", SEA)}{boundary("inner", ISLAND)}</Polygon>
<Polygon>{boundary("outer", BAY)}</Polygon></MultiGeometry></Placemark></Folder></kml>"""
FILES = {"a.geojson": GEOJSON, "a.kml": KML, "utf-16.kml": KML.encode("utf-16"), "a.kmz": zipped(KML)}


@pytest.mark.parametrize("name", FILES)
def test_a_map_file_gives_its_polygons_and_their_holes(name, with_file):
    polygons = with_file(INSIDE, FILES[name], name).drop_zones["first"].inside
    points = [(5, 180), (45, 25), (0, 179), (0, 0), (25, 45)]
    assert [contains(polygons, *point) for point in points] == [True, True, False, False, False]


def test_the_largest_zone_can_be_stored_pickled_and_sent(with_file, tmp_path):
    angles = [math.tau * step / MAX_CORNERS for step in range(MAX_CORNERS)]
    circle = [[-120 + 9 * math.cos(angle), -40 + 9 * math.sin(angle)] for angle in angles]
    scenario = with_file("drop_zones.first.outside", geojson([*circle, circle[0]]))
    (tmp_path / "stored.toml").write_text(scenario.to_toml())
    assert ascentloop.load(tmp_path / "stored.toml") == pickle.loads(pickle.dumps(scenario)) == scenario
    plan = FlightPlan(payload_kg=1, durations_s={}, steering={}, plane_normal=(0, 1, 0), knots={})
    welcome = wire.Welcome(mission=scenario.mission, nominal=plan, lockstep=True)
    assert wire.decode(wire.encode(welcome)) == welcome
    with pytest.raises(InputError, match="100003 corners in all"):
        scenario.with_values({INSIDE: [{"latitude_deg": [0, 0, 1], "longitude_deg": [0, 1, 0]}]})


BOMB = '<!DOCTYPE kml [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;&a;">]><kml>&b;</kml>'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GEOJSON[:-9], "is not valid JSON"),
        ('{"a":' + "[" * 200_000, "nested too deeply"),
        (json.dumps(feature("LineString", BAY)), "holds no polygon, only 1 LineString"),
        (geojson(SEA[:-1]), "coordinates[0]: the ring is not closed"),
        (geojson([corner[::-1] for corner in SEA]), "coordinates[0][0]: -10.0, 170.0 is not a longitude"),
        (geojson([[0, 0], [1, math.nan], [1, 1], [0, 0]]), "coordinates[0][1]"),
        (
            geojson([[0, 0], [1, 1], [1, 0], [0, 1], [0, 0]]),
            "crosses itself near latitude 0.5, longitude 0.5",
        ),
        (geojson(BAY, ISLAND), "a hole lies outside"),
        (geojson(BAY, crs={"properties": {"name": "EPSG:3857"}}), "crs: must be WGS 84"),
        (geojson([[0, 0]] * (MAX_CORNERS + 2)), "more corners than the limit of 100000"),
        (geojson(*[BAY] * 5001), "more polygons and holes than the limit of 5000"),
        (geojson([*([n % 2 + n / 1e4, n % 2] for n in range(5000)), [0, 0]]), "lie side by side"),
        (" " * 10_000_001, "limit of 10 MB"),
        ("20 40\n30 40", "neither GeoJSON nor KML"),
        (BOMB, "has a DOCTYPE"),
        (KML[:-9], "is not valid XML"),
        (KML.replace("25, 50.5", "25;50.5"), "line 13: '25;50.5,0' is not longitude,latitude"),
        (KML.replace("inner", "outer"), "line 4: a polygon needs one outer ring, not 2"),
    ],
    ids=lambda value: value[:25],
)
def test_a_malformed_or_huge_map_is_refused_by_name(text, cause, with_file):
    with pytest.raises(InputError) as raised:
        with_file(INSIDE, text, "range.geojson")
    (message,) = str(raised.value).splitlines()
    assert f"{INSIDE}: " in message
    assert "range.geojson: " in message
    assert cause in message


CORNERS = st.tuples(
    st.sampled_from([-360, -180, 0, 180, 360]) | st.floats(-360, 360),
    st.sampled_from([-90, 90]) | st.floats(-90, 90),
)
RINGS = st.lists(CORNERS, min_size=3, max_size=5).map(lambda ring: [*ring, ring[0]])
SPLICED = st.builds(
    lambda text, place, removed, inserted: text[:place] + inserted + text[place + removed :],
    st.sampled_from([GEOJSON, KML]),
    st.integers(0, 700),
    st.integers(0, 12),
    st.sampled_from(["", "null", "[]", "{}", "1e999", "-", "<Polygon>", "<coordinates/>"]),
)


@pytest.mark.filterwarnings("error")
@settings(
    max_examples=150, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(SPLICED | st.lists(RINGS, min_size=1, max_size=2).map(lambda rings: geojson(*rings)))
def test_any_map_is_refused_or_has_a_finite_clearance(with_file, text):
    try:
        polygons = with_file(INSIDE, text).drop_zones["first"].inside
    except InputError as error:
        assert "data.txt: " in str(error)
    else:
        distance, gradient = clearance(polygons, 12.3, 175.6)
        assert abs(distance) <= 180
        assert math.hypot(*gradient) <= 1 + 1e-9
