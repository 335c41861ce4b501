"""The parts of a scenario that guidance never sees: the true errors, the link and the faults."""

from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from interfaces.fields import Model, NonNegative, Positive, Vector, added
from interfaces.profiles import Profile, WindProfile

Fraction = Annotated[float, Field(strict=True, ge=0, le=1)]
Factor = Annotated[float, Field(strict=True, ge=0.001, le=1000)]
Tilt = Annotated[float, Field(strict=True, ge=-45, le=45)]
Seconds = Annotated[float, Field(strict=True, ge=0, le=1e9)]


class StageTruth(Model):
    """A stage's true errors. A key left out is drawn if there is a seed, and is nominal otherwise."""

    burn_rate: Factor | None = None
    """The factor on thrust and mass flow. The burn time is divided by it."""
    isp: Factor | None = None
    """The factor on the vacuum thrust."""
    dry_mass: Factor | None = None
    propellant_mass: Factor | None = None
    """The factor on the propellant load. Thrust and mass flow scale with it."""
    thrust_wander: tuple[Factor, ...] | None = Field(default=None, min_length=2)
    """Further factors on the burn rate, spaced evenly over the nominal burn and joined by straight lines."""
    misalignment_deg: tuple[Tilt, Tilt] | None = None
    """The thrust's angles from the axis: pitched down in the plane of the ascent, and toward its normal."""
    tail_off: Factor | None = added(None)
    """The factor on `tail_off_s`."""


class DensityProfile(Profile):
    factor: tuple[Factor, ...]


_Error = Annotated[float, Field(strict=True, ge=-1e5, le=1e5)]
_Axes = tuple[_Error, _Error, _Error]


class InertialTruth(Model):
    """The true errors of `[sensors.inertial]` on the x, y and z axes. A key left out is drawn."""

    bias_m_s2: _Axes | None = None
    scale: _Axes | None = None
    gyro_drift_deg_h: _Axes | None = None
    """The rate at which the alignment error grows."""
    alignment_deg: _Axes | None = None
    """The rotation from the true acceleration to the sensed one, at lift-off."""


class Sounding(Model):
    """The air of one day, as a balloon measured it."""

    name: str = Field(min_length=1, max_length=200)
    wind_m_s: WindProfile
    density_profile: DensityProfile | None = None


class Truth(Model):
    """The true vehicle and air. A value given here wins over the draw from `[dispersions]`."""

    stages: dict[str, StageTruth] = Field(default_factory=dict)
    drag: Factor | None = None
    """The factor on the drag coefficient of the vehicle and of everything that it drops."""
    density: Factor | None = None
    """The factor on the density at all altitudes. The pressure does not change."""
    upper_density: Factor | None = None
    """A further factor on the density above 100 km, fading in from 60 km."""
    density_profile: DensityProfile | None = None
    """A further factor on the density, against altitude."""
    wind_m_s: WindProfile | None = None
    """The wind that is added to the forecast, `earth.wind_m_s`."""
    fall_drag: Factor | None = added(None)
    """A further factor on the drag of dropped bodies alone."""
    inertial: InertialTruth | None = added(None)
    soundings: tuple[Sounding, ...] = added(())
    """The seed draws one of these to give the flight's whole wind, and its density profile if it has one."""
    sounding: str | None = added(None)
    """The name of the sounding to fly. If it is left out, one is drawn."""
    normal_force: Factor | None = added(None)
    """The factor on `vehicle.normal_force_per_rad`."""
    centre_of_pressure_m: _Error | None = added(None)
    """The offset that is added to `vehicle.centre_of_pressure_m`."""
    turbulence_m_s: NonNegative | None = added(None, le=50)
    """The sigma of Dryden gusts on each axis."""
    turbulence_seed: int | None = added(None, ge=0, lt=2**63, strict=True)
    """The seed of the gusts. If it is left out, it is drawn."""


class SimulatorSettings(Model):
    plant: Literal["point-mass", "rigid-body"] = "point-mass"
    """The true vehicle's equations of motion."""


class Link(Model):
    """What happens to each message, each way, in simulated time."""

    latency_s: Seconds = 0.0
    jitter_s: Seconds = 0.0
    """A further delay, uniform between zero and this."""
    loss: Fraction = 0.0
    duplication: Fraction = 0.0
    """The fraction that arrives a second time, `straggle_s` later."""
    reordering: Fraction = 0.0
    """The fraction that is held back by `straggle_s`, so that later messages overtake it."""
    straggle_s: Seconds = 1.5


FaultKind = Literal[
    "outage",
    "sensor-freeze",
    "sensor-spike",
    "thrust-loss",
    "late-ignition",
    "failed-relight",
    "stuck-fairing",
    "solver-failure",
    "guidance-restart",
    "stuck-gimbal",
    "gnss-outage",
]

_WHEN = ("phase", "start_s")
_NEEDED_AND_OPTIONAL_KEYS: dict[FaultKind, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "outage": (("duration_s",), _WHEN),
    "sensor-freeze": (("duration_s",), _WHEN),
    "sensor-spike": ((), (*_WHEN, "duration_s", "position_m", "velocity_m_s")),
    "thrust-loss": (("stage", "fraction"), (*_WHEN, "duration_s", "keeps_flow")),
    "late-ignition": (("phase", "duration_s"), ()),
    "failed-relight": (("phase",), ()),
    "stuck-fairing": ((), ()),
    "solver-failure": ((), (*_WHEN, "duration_s")),
    "guidance-restart": ((), (*_WHEN, "duration_s")),
    "stuck-gimbal": (("stage",), (*_WHEN, "duration_s")),
    "gnss-outage": ((), (*_WHEN, "duration_s")),
}


class Fault(Model):
    """One scripted fault."""

    kind: FaultKind
    phase: str | None = None
    """The phase from whose start `start_s` counts. If it is left out, `start_s` counts from lift-off."""
    start_s: Seconds = 0.0
    duration_s: Positive | None = Field(default=None, le=1e9)
    """If it is left out, a spike hits one state, a restart is instant, and other faults never end."""
    stage: str | None = None
    """The stage that a thrust-loss or a stuck-gimbal affects."""
    fraction: Fraction | None = Field(default=None, lt=1)
    """The fraction of the thrust that a thrust-loss takes away."""
    keeps_flow: bool = Field(default=False, strict=True)
    """Whether a thrust-loss keeps the mass flow, as a leak does. Otherwise the burn lasts longer."""
    position_m: Vector | None = None
    """The offset that a sensor-spike adds to the published position."""
    velocity_m_s: Vector | None = None
    """The offset that a sensor-spike adds to the published velocity."""

    @model_validator(mode="after")
    def _has_the_keys_of_its_kind(self) -> Self:
        needed, optional = _NEEDED_AND_OPTIONAL_KEYS[self.kind]
        given = self.model_dump(exclude_defaults=True).keys() - {"kind"}
        if missing := [key for key in needed if key not in given]:
            raise ValueError(f'a fault of kind "{self.kind}" needs {" and ".join(missing)}')
        if stray := sorted(given - {*needed, *optional}):
            raise ValueError(f'a fault of kind "{self.kind}" takes no {" or ".join(stray)}')
        if self.kind == "sensor-spike" and self.position_m is None and self.velocity_m_s is None:
            raise ValueError('a fault of kind "sensor-spike" needs position_m or velocity_m_s')
        return self


class FlightStatus(StrEnum):
    SUCCESS = "success"
    MISSED = "missed"  # flew every phase, but broke a limit or a tolerance
    CRASHED = "crashed"  # hit the ground, or tumbled
    TIMED_OUT = "timed-out"  # guidance never ended a phase
    GUIDANCE_FAILED = "guidance-failed"  # the law raised, or answered with something that is no command
    GUIDANCE_LOST = "guidance-lost"  # its process died, froze, went quiet or never came
    MODEL_FAILED = "model-failed"  # a user's environment or plant raised, or returned nonsense
    INTERRUPTED = "interrupted"
