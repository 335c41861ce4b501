"""The mission: everything about a launch that guidance is allowed to know."""

import math
from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import AliasChoices, AwareDatetime, Field, Strict, ValidationInfo, field_validator

from interfaces.element_sets import ElementSet
from interfaces.fields import (
    Bearing,
    Latitude,
    LocalTime,
    Longitude,
    Model,
    NonNegative,
    Number,
    Positive,
    added,
)
from interfaces.profiles import WindProfile
from interfaces.zones import Polygon


class Uniform(Model):
    distribution: Literal["uniform"]
    half_width: NonNegative


Spread = NonNegative | Uniform
"""A bare number is the sigma of a normal distribution."""


def sigma(spread: float | Uniform) -> float:
    return spread.half_width / math.sqrt(3) if isinstance(spread, Uniform) else spread


WANDER_POINTS = 11
"""A drawn thrust wander is this many independent factors, spaced evenly over the burn."""
PROFILE_STEP_KM = 10.0
"""Drawn wind and density profiles are independent values this far apart in altitude."""


class StageDispersions(Model):
    burn_rate: Spread = 0.0
    isp: Spread = 0.0
    dry_mass: Spread = 0.0
    propellant_mass: Spread = 0.0
    """The spread of the load. Thrust and flow scale with it, so the burn time and specific impulse stay."""
    thrust_wander: Spread = 0.0
    """A second factor on the burn rate, which changes as the propellant burns."""
    misalignment_deg: Spread = 0.0
    """The angle between the thrust and the vehicle's axis, about each of the two other axes."""
    tail_off: Spread = added(0.0)


class Dispersions(Model):
    stages: dict[str, StageDispersions] = Field(default_factory=dict)
    drag: Spread = 0.0
    density: Spread = 0.0
    upper_density: Spread = 0.0
    density_profile: Spread = 0.0
    """A further factor on the density, which changes with altitude."""
    wind_m_s: Spread = 0.0
    """East and north wind, which changes with altitude and is calm at the ground."""
    fall_drag: Spread = added(0.0)
    """A further factor on the drag of dropped bodies alone."""
    normal_force: Spread = added(0.0)
    centre_of_pressure_m: Spread = added(0.0)
    turbulence_m_s: NonNegative = added(0.0, le=50)
    """The sigma of Dryden gusts on each axis."""


_Whole = Annotated[int, Field(strict=True, ge=-(2**63), lt=2**63)]
_Scalar = Annotated[bool, Strict()] | _Whole | Number | Annotated[str, Strict()]
Option = _Scalar | tuple[_Scalar | tuple[_Scalar, ...], ...]


class ConvexSettings(Model):
    """The convex law's settings. The paper's law takes them too, for the parts that it borrows."""

    margin_sigmas: NonNegative = added(3.5, le=10)
    """The margin on the path limits, in sigmas of the remaining uncertainty."""
    steps: int = added(6, ge=1, le=100, strict=True)
    """The most steps of successive convexification in one re-plan. Most re-plans need one."""
    trust_weight: Positive = added(0.5, ge=1e-3, le=1e4)
    """The least weight of the trust-region penalty. More gives calmer steering that corrects more slowly."""
    attack_cost: NonNegative = added(5.0, le=1e4)
    """The weight on angle of attack, as a multiple of its steering loss. It leaves room for errors."""
    easing_deg_s: Positive = added(2.0, ge=0.01, le=1000)
    """How fast a correction takes over from the steering already sent."""
    freeze_s: NonNegative = added(2.0, le=1000)
    """How long before the last burn's end the steering freezes. Later corrections would achieve little."""
    coast_replan_s: Positive = added(60.0, le=1e6)
    """The time between re-plans in a coast, where they change little once the plan has settled."""


class Guidance(Model):
    period_s: Positive = Field(default=1.0, ge=0.01, le=10)
    """The time between published states. A state is also published at the start of every phase."""
    coast_period_s: Positive = Field(default=10.0, ge=0.01, le=60)
    """The time between published states once a coast is a minute old."""
    convex: ConvexSettings = added(ConvexSettings())
    options: dict[str, Option] = added({})
    """Numbers, text, booleans and lists for a user's own law."""


FAIRING = "fairing"
PAYLOAD = "payload"

WGS84_FLATTENING = 1 / 298.257223563
WGS84_J2 = 1.08262668e-3


class ExponentialAtmosphere(Model):
    """Air with one scale height and no pressure."""

    surface_density_kg_m3: Positive
    scale_height_m: Positive


class _Unset(float):
    """A default that a validator can tell from the same number given by the user."""


class Earth(Model):
    """The planet or moon that the vehicle is launched from."""

    shape: Literal["sphere", "wgs84"] = added("sphere")
    """The shape of the ground. "wgs84" flattens `radius_m` to that ellipsoid, with geodetic coordinates."""
    mu_m3_s2: Positive = 3.986004418e14
    radius_m: Positive = 6378137.0
    rotation_rad_s: NonNegative = 7.292115e-5
    j2: NonNegative = Field(default=_Unset(0.0), validate_default=True)
    """The second zonal harmonic of gravity. The default is 0 on a sphere, and 1.08262668e-3 on wgs84."""
    atmosphere: Literal["us76", "vacuum"] | ExponentialAtmosphere = "us76"
    wind_m_s: WindProfile | None = added(None)
    """The forecast wind, which the plan and guidance know. The true wind is this plus `truth.wind_m_s`."""

    @field_validator("j2", mode="before")
    @classmethod
    def _default_j2(cls, j2: object, info: ValidationInfo) -> object:
        if isinstance(j2, _Unset):
            return WGS84_J2 if info.data.get("shape") == "wgs84" else 0.0
        return j2

    @property
    def is_the_earth(self) -> bool:
        """Whether the body is the Earth. A 1% tolerance admits all its models, and no other planet."""
        earth = Earth()
        return max(abs(self.radius_m / earth.radius_m - 1), abs(self.mu_m3_s2 / earth.mu_m3_s2 - 1)) < 0.01

    @property
    def flattening(self) -> float:
        return WGS84_FLATTENING if self.shape == "wgs84" else 0.0


class Site(Model):
    latitude_deg: Latitude
    longitude_deg: Longitude = 0.0
    altitude_m: NonNegative = 0.0
    launch_time: AwareDatetime | None = None
    """The time of lift-off, with its UTC offset. It ties the launch frame to the stars."""
    azimuth_deg: tuple[Bearing, Bearing] | None = added(None)
    """The bearings from the pad, clockwise from one to the other, where the first stage may be dropped."""


class DragTable(Model):
    """Drag coefficient against Mach number, joined by straight lines and held beyond the ends."""

    mach: tuple[NonNegative, ...]
    coefficient: tuple[NonNegative, ...]


class StationTable(Model):
    """A station against Mach number, joined by straight lines and held beyond the ends."""

    mach: tuple[NonNegative, ...]
    station_m: tuple[Number, ...] = Field(validation_alias=AliasChoices("station_m", "coefficient"))
    """It may be written as `coefficient`, as in the other Mach tables."""


class Aerodynamics(Model):
    """The aerodynamic keys of `[vehicle]` that change when a body is dropped. A key left out stays."""

    drag_coefficient: NonNegative | DragTable | None = added(None)
    reference_area_m2: NonNegative | None = added(None)
    normal_force_per_rad: NonNegative | DragTable | None = added(None)
    centre_of_pressure_m: Number | StationTable | None = added(None)


class Vehicle(Model):
    payload_kg: NonNegative | None = None
    """The plan maximises the payload if this is left out, and otherwise the propellant left."""
    fairing_kg: NonNegative = 0.0
    drag_coefficient: NonNegative | DragTable
    reference_area_m2: NonNegative
    normal_force_per_rad: NonNegative | DragTable = added(0.0)
    """C in the normal force, -½ ρ S C |V| V⊥, where V⊥ is the airspeed across the vehicle's axis."""
    centre_of_pressure_m: Number | StationTable | None = added(None)
    """The station at which the normal force acts. Stations run up the axis from the base at lift-off."""
    after: dict[str, Aerodynamics] = added({})
    """The aerodynamic keys that hold from the drop of each named body."""


class InertMass(Model):
    """A body with no engine, such as an interstage or an escape tower."""

    mass_kg: Positive


class Cylinder(Model):
    """A body's mass, spread evenly through a solid cylinder on the vehicle's axis."""

    base_m: Number
    length_m: Positive
    diameter_m: Positive


class Gimbal(Model):
    """A nozzle that swivels about a station on the axis, driven by a second-order actuator."""

    pivot_m: Number
    limit_deg: Positive = Field(le=45)
    rate_deg_s: Positive
    bandwidth_rad_s: Positive = Field(le=1000)


class Stage(Model):
    """A stage of `count` identical motors. The masses, thrust and nozzle area are for one motor."""

    count: int = Field(default=1, ge=1, le=1000, strict=True)
    dry_kg: Positive
    propellant_kg: Positive
    burn_time_s: Positive
    vacuum_thrust_kN: Positive | tuple[NonNegative, ...]
    """A number, or a list over the burn joined by straight lines."""
    mass_flow_kg_s: Positive | tuple[NonNegative, ...] | None = None
    """The shape of the flow, which is scaled to burn `propellant_kg`. The default is the thrust's shape."""
    time_s: tuple[NonNegative, ...] | None = None
    """The times of the thrust and flow lists, from 0 to `burn_time_s`. By default they are evenly spaced."""
    nozzle_area_m2: NonNegative = 0.0
    can_cut_off: bool = Field(default=False, strict=True)
    """Whether the stage can stop before it is empty, and light again."""
    min_throttle: Positive = added(1.0, le=1)
    """Vacuum thrust and flow may be scaled together between this and 1. `burn_time_s` is at full throttle."""
    tail_off_s: NonNegative = added(0.0, le=600)
    """After a commanded cut-off, thrust and flow fall in a straight line to zero over this time."""
    reserve_kg: NonNegative = added(0.0)
    """The propellant that the plan leaves unburnt. Guidance burns into it only to avoid a miss."""
    gimbal: Gimbal | None = added(None)

    @property
    def can_throttle(self) -> bool:
        return self.min_throttle < 1


class Target(Model):
    """An osculating orbit to be in at the end of a phase. An element that is left out is free."""

    perigee_km: Number | None = None
    """A phase's own target may put it underground."""
    apogee_km: Positive | None = None
    c3_km2_s2: Number | None = added(None)
    """Twice the specific orbital energy, in place of the apogee. It is positive on an escape orbit."""
    semi_major_axis_km: Positive | None = None
    eccentricity: NonNegative | None = Field(default=None, lt=1)
    inclination_deg: Annotated[NonNegative, Field(le=180)] | Literal["sso"] | None = None
    """A number, or "sso" for the sun-synchronous inclination."""
    raan_deg: Number | None = None
    """The ascending node, from the launch meridian at lift-off."""
    raan_from_equinox_deg: Number | None = None
    """The ascending node, from the equinox of date. It needs `site.launch_time`."""
    ltan: LocalTime | None = added(None)
    """The mean local time of the ascending node, as in "22:30". It needs `site.launch_time`."""
    plane_of: ElementSet | None = added(None)
    """The satellite whose plane gives the inclination and the node. It needs `site.launch_time`."""
    argument_of_perigee_deg: Number | None = None


class Limits(Model):
    heat_flux_W_m2: Positive | None = None
    """The limit on the free-molecular heat flux, from the fairing's drop to the end."""
    dynamic_pressure_Pa: Positive | None = None
    angle_of_attack_deg: NonNegative = Field(default=0.0, le=30)
    """How far guidance may steer off the relative wind in a gravity turn. The ground plan uses none."""
    acceleration_m_s2: Positive | None = added(None)
    """The limit on the specific force: the magnitude of thrust plus drag, divided by the mass."""
    q_alpha_Pa_deg: Positive | None = added(None)
    """The limit on dynamic pressure times angle of attack from the true airflow, in every burn."""
    min_altitude_km: Positive | None = added(None)
    """A floor on the altitude, which applies from the first time that the path climbs past it."""


class Splashdown(Model):
    stage: str
    latitude_deg: Latitude | None = None
    longitude_deg: Longitude | None = None
    drag_coefficient: NonNegative | DragTable | None = None
    reference_area_m2: NonNegative | None = None


class DropZone(Model):
    """Where a dropped stage or the fairing must fall."""

    latitude_deg: tuple[Latitude, Latitude] | None = None
    """South and north bounds."""
    longitude_deg: tuple[Longitude, Longitude] | None = None
    """West and east bounds; [170, -170] crosses the date line."""
    inside: tuple[Polygon, ...] = added(())
    """The body must fall in one of these."""
    outside: tuple[Polygon, ...] = added(())
    """The body must fall in none of these."""


class Overflight(Model):
    outside: tuple[Polygon, ...] = Field(min_length=1)
    """The instantaneous impact point must enter none of these."""


class Phase(Model):
    name: str = Field(min_length=1)
    burn: tuple[str, ...] = ()
    """The stages that burn. A phase with none is a coast."""
    steering: Literal["vertical", "gravity-turn", "optimal"] | None = None
    """How the burn is steered. A burn needs this key, and a coast must not have it."""
    duration_s: Positive | None = None
    """If it is left out, the duration is optimised."""
    drop: tuple[str, ...] = ()
    """The stages, inert masses, "fairing" or "payload" that are released at the end of the phase."""
    throttle: dict[str, Positive] = added({})
    """Fixed levels, by stage. The plan and guidance choose the level of any other stage that can throttle."""
    target: Target | None = added(None)
    """The orbit at the end of this phase."""


class Inertial(Model):
    """A stable platform on the launch frame's axes. Each 1-sigma error is drawn once for each axis."""

    bias_m_s2: NonNegative = Field(default=0.0, le=10)
    scale: NonNegative = Field(default=0.0, le=0.1)
    """The scale error of each accelerometer, as a fraction: 100 ppm is 0.0001."""
    gyro_drift_deg_h: NonNegative = Field(default=0.0, le=3600)
    alignment_deg: NonNegative = Field(default=0.0, le=10)
    gnss_period_s: Positive | None = None
    """The time between satellite fixes, which have the errors of `[sensors]`. By default there are none."""


class Sensors(Model):
    """1-sigma errors on each axis of the published state. Noise is white; a bias is drawn once a flight."""

    position_m: NonNegative = 0.0
    velocity_m_s: NonNegative = 0.0
    position_bias_m: NonNegative = 0.0
    velocity_bias_m_s: NonNegative = 0.0
    publish_mass: bool = Field(default=True, strict=True)
    mass_kg: NonNegative = 0.0
    accelerometer: bool = Field(default=False, strict=True)
    acceleration_m_s2: NonNegative = 0.0
    acceleration_bias_m_s2: NonNegative = 0.0
    inertial: Inertial | None = added(None)
    """If given, the published position and velocity are integrated from this unit."""


class Autopilot(Model):
    """How the thrust follows the commanded direction in a burn. The defaults are ideal."""

    slew_rate_deg_s: Positive | None = None
    lag_s: NonNegative = 0.0
    """The time constant of a first-order lag."""
    senses_wind: bool = added(True, strict=True)
    """If false, airflow steering follows the wind that guidance assumes, and not the true one."""
    bandwidth_rad_s: Positive | None = added(None, le=100)
    """The bandwidth of a rigid body's attitude loop."""
    jets_deg_s2: Positive | None = added(None)
    """The angular acceleration that a rigid body's reaction control gives, in roll and in coasts."""


class Success(Model):
    apsis_km: Positive = 5.0
    inclination_deg: Positive = 0.05
    splashdown_km: Positive = 50.0
    orientation_deg: Positive = 0.5
    """The tolerance on the node and the argument of perigee, where the target sets them."""
    c3_km2_s2: Positive = added(0.05)
    """The tolerance on C3, where the target sets it. The default is about 2 m/s at the Earth."""
    safe_perigee_km: Positive | None = added(None)
    """The lowest perigee that counts as an orbit. Left out: 150 on the Earth, and elsewhere the clearance
    that the planner keeps. It is never taken to be above the target's perigee."""


class Planner(Model):
    mesh_factor: int = Field(default=1, ge=1, le=100, strict=True)
    """A factor on the number of segments in the first mesh."""
    apsis_tolerance_km: Positive = 0.1
    """The mesh is refined until the forward integration ends this near the target's apsides."""


class Mission(Model):
    name: str = "mission"
    earth: Earth = Field(default_factory=Earth)
    site: Site
    vehicle: Vehicle
    stages: dict[str, Stage]
    masses: dict[str, InertMass] = added({})
    shapes: dict[str, Cylinder] = added({})
    """The shape of each stage, inert mass, "fairing" and "payload", which a rigid body needs."""
    target: Target
    """The payload's orbit. It holds at the end of the phase that drops "payload", or else of the last."""
    phases: tuple[Phase, ...]
    limits: Limits = Field(default_factory=Limits)
    splashdown: Splashdown | None = None
    drop_zones: dict[str, DropZone] = Field(default_factory=dict)
    """The zones, keyed by the name of a dropped stage or by "fairing"."""
    overflight: Overflight | None = added(None)
    dispersions: Dispersions = Field(default_factory=Dispersions)
    sensors: Sensors = Field(default_factory=Sensors)
    autopilot: Autopilot = Field(default_factory=Autopilot)
    guidance: Guidance = Field(default_factory=Guidance)
    success: Success = Field(default_factory=Success)
    planner: Planner = Field(default_factory=Planner)

    @property
    def payload_phase(self) -> int:
        """The index of the phase at whose end `target` holds."""
        releases = (index for index, phase in enumerate(self.phases) if PAYLOAD in phase.drop)
        return next(releases, len(self.phases) - 1)

    def targets(self) -> dict[int, Target]:
        """Return every target, the payload's included, by the index of its phase and in order."""
        own = {index: phase.target for index, phase in enumerate(self.phases) if phase.target is not None}
        return dict(sorted((own | {self.payload_phase: self.target}).items()))

    def inert_masses_kg(self) -> dict[str, float]:
        """Return the mass of the fairing and of each of `masses`."""
        return {FAIRING: self.vehicle.fairing_kg} | {name: it.mass_kg for name, it in self.masses.items()}

    def vehicle_after(self, dropped: Collection[str]) -> Vehicle:
        """Return `vehicle` with the aerodynamic keys that hold once these bodies have gone."""
        vehicle = self.vehicle
        for body in (body for phase in self.phases for body in phase.drop):
            if body in dropped and body in vehicle.after:
                changes = {key: value for key, value in vehicle.after[body] if value is not None}
                vehicle = vehicle.model_copy(update=changes)
        return vehicle

    def fall_drag(self, body: str) -> tuple[float | DragTable, float]:
        """Return a dropped body's drag coefficient and area in m². A stage's motors fall one by one."""
        coefficient, area_m2 = self.vehicle.drag_coefficient, self.vehicle.reference_area_m2
        if self.splashdown is not None and self.splashdown.stage == body:
            if self.splashdown.drag_coefficient is not None:
                coefficient = self.splashdown.drag_coefficient
            if self.splashdown.reference_area_m2 is not None:
                area_m2 = self.splashdown.reference_area_m2
        return coefficient, area_m2
