"""What the paper's formulation has no place for. Each is refused by its key."""

from guidance.dynamics.throttle import free_throttles
from interfaces.errors import InputError
from interfaces.mission import Mission
from interfaces.orbits import target_orbit
from interfaces.range_safety import refuse_range_keys


def refuse_unsupported(mission: Mission) -> None:
    """Raise `InputError` if the paper's method and law cannot take the mission."""
    _refuse_throttling(mission)
    _refuse_other_targets(mission)
    refuse_range_keys(mission, "the paper's formulation")


def _refuse_throttling(mission: Mission) -> None:
    for phase, stage in free_throttles(mission)[:1]:
        name = list(mission.stages)[stage]
        raise InputError(
            f"stages.{name}.min_throttle: the paper's formulation cannot choose a throttle. Use the default "
            f"method and law, or fix the level in each of its phases, as with throttle = {{ {name} = 1.0 }} "
            f"in {mission.phases[phase].name}."
        )


def _refuse_other_targets(mission: Mission) -> None:
    def refusal(key: str, cause: str) -> InputError:
        return InputError(f"{key}: the paper's formulation {cause}. Use the default method and law.")

    for phase in mission.phases:
        if phase.target is not None:
            raise refusal(f"phases.{phase.name}.target", "has only the final orbit as a target")
    if mission.payload_phase < len(mission.phases) - 1:
        raise refusal(
            f"phases.{mission.phases[mission.payload_phase].name}.drop", "ends at the payload's release"
        )
    if (target := target_orbit(mission)).c3_km2_s2 is not None:
        raise refusal("target.c3_km2_s2", "needs an apogee")
    for key in ("perigee_km", "apogee_km", "inclination_deg"):
        if getattr(target, key) is None:
            raise refusal(f"target.{key}", "cannot leave this element free")
