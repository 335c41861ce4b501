"""Rules on the vehicle's aerodynamics, and on the shapes and gimbals that a rigid body needs."""

from collections.abc import Iterator

from interfaces.checks.problem import Problem, Problems, rising, unknown
from interfaces.mission import PAYLOAD, Aerodynamics, DragTable, Mission, StationTable, Vehicle

# Beyond these a length is a slip of units, and the inertias lose their digits.
_SHORTEST_M, _LONGEST_M = 1e-3, 1e3


def shape_rules(mission: Mission) -> Iterator[Problems]:
    """Yield the rules that hold for any plant."""
    yield from (_tables(mission), _names(mission), _sizes(mission))


def rigid_body_rules(mission: Mission) -> Iterator[Problems]:
    """Yield the further rules for a mission that is flown as a rigid body."""
    yield from (_missing_shapes(mission), _missing_controls(mission))
    yield from (_centres_of_pressure(mission), _pivots(mission))


def _aerodynamics(mission: Mission) -> dict[str, Vehicle | Aerodynamics]:
    after = {f"vehicle.after.{body}": keys for body, keys in mission.vehicle.after.items()}
    return {"vehicle": mission.vehicle, **after}


def _masses_kg(mission: Mission) -> dict[str, float]:
    """Return each body's mass without its propellant. A payload that the plan will size counts as none."""
    stages = {name: stage.count * stage.dry_kg for name, stage in mission.stages.items()}
    return {PAYLOAD: mission.vehicle.payload_kg or 0.0} | mission.inert_masses_kg() | stages


def _tables(mission: Mission) -> Problems:
    for section, keys in _aerodynamics(mission).items():
        for name, table in keys:
            key = f"{section}.{name}"
            if isinstance(table, DragTable | StationTable) and key != "vehicle.drag_coefficient":
                yield from rising(f"{key}.mach", table.mach)
                values = table.coefficient if isinstance(table, DragTable) else table.station_m
                if len(values) != len(table.mach):
                    yield Problem(key, f"has {len(values)} values for {len(table.mach)} Mach numbers")


def _names(mission: Mission) -> Problems:
    dropped = [body for phase in mission.phases for body in phase.drop]
    for name in mission.vehicle.after:
        yield from unknown(f"vehicle.after.{name}", name, dropped, "dropped body")
    for name in mission.shapes:
        yield from unknown(f"shapes.{name}", name, _masses_kg(mission), "body")


def _sizes(mission: Mission) -> Problems:
    for name, shape in mission.shapes.items():
        for key, size_m in shape:
            least_m = -_LONGEST_M if key == "base_m" else _SHORTEST_M
            if not least_m <= size_m <= _LONGEST_M:
                cause = f"must be between {least_m:g} and {_LONGEST_M:g}. Is it in metres?"
                yield Problem(f"shapes.{name}.{key}", cause)


def _missing_shapes(mission: Mission) -> Problems:
    for name, mass_kg in _masses_kg(mission).items():
        if name not in mission.shapes and (
            mass_kg or (name == PAYLOAD and mission.vehicle.payload_kg is None)
        ):
            yield Problem(f"shapes.{name}", "a rigid body needs this, with base_m, length_m and diameter_m")


def _missing_controls(mission: Mission) -> Problems:
    for key in ("bandwidth_rad_s", "jets_deg_s2"):
        if getattr(mission.autopilot, key) is None:
            yield Problem(f"autopilot.{key}", "a rigid body needs this")
    unsteered: dict[str, str] = {}
    for phase in mission.phases:
        lit = [name for name in phase.burn if name in mission.stages]
        if not any(mission.stages[name].gimbal for name in lit):
            unsteered = dict.fromkeys(lit, phase.name) | unsteered
    for name, phase_name in unsteered.items():
        keys = "pivot_m, limit_deg, rate_deg_s and bandwidth_rad_s"
        yield Problem(
            f"stages.{name}.gimbal", f"a rigid body needs this to steer in {phase_name}, with {keys}"
        )


def _centres_of_pressure(mission: Mission) -> Problems:
    dropped: list[str] = []
    for phase in mission.phases:
        vehicle = mission.vehicle_after(dropped)
        if vehicle.normal_force_per_rad and vehicle.centre_of_pressure_m is None:
            yield Problem("vehicle.centre_of_pressure_m", "a rigid body with a normal force needs this")
            break
        dropped += phase.drop
    if not mission.shapes or any(_missing_shapes(mission)):
        return
    base_m = min(shape.base_m for shape in mission.shapes.values())
    top_m = max(shape.base_m + shape.length_m for shape in mission.shapes.values())
    for section, keys in _aerodynamics(mission).items():
        given = keys.centre_of_pressure_m
        stations_m = given.station_m if isinstance(given, StationTable) else () if given is None else (given,)
        # A boat-tail or a flare can put it somewhat beyond an end.
        if far := [at_m for at_m in stations_m if not 2 * base_m - top_m <= at_m <= 2 * top_m - base_m]:
            cause = f"{far[0]:g} m is far off the vehicle, whose shapes run from {base_m:g} to {top_m:g} m"
            yield Problem(f"{section}.centre_of_pressure_m", cause)


def _pivots(mission: Mission) -> Problems:
    if any(_missing_shapes(mission)):
        return
    shapes = mission.shapes
    for name, stage in mission.stages.items():
        if stage.gimbal is None:
            continue
        key, pivot_m, shape = f"stages.{name}.gimbal.pivot_m", stage.gimbal.pivot_m, shapes[name]
        top_m, reach_m = shape.base_m + shape.length_m, shape.length_m + shape.diameter_m
        if not shape.base_m - reach_m <= pivot_m <= top_m:
            yield Problem(
                key, f"{pivot_m:g} m is off its stage, which runs from {shape.base_m:g} to {top_m:g} m"
            )
            continue
        for phase_name, centre_m in _centres_of_mass_m(mission, name):
            if pivot_m >= centre_m:
                cause = f"must be below the centre of mass, which in {phase_name} is at {centre_m:.4g} m"
                yield Problem(key, f"{cause}. Otherwise the gimbal cannot steer.")
                break


def _centres_of_mass_m(mission: Mission, stage: str) -> Iterator[tuple[str, float]]:
    """Yield the centre of mass as a stage first lights, and as its last phase would leave it empty."""
    burns = [phase for phase in mission.phases if stage in phase.burn]
    centres_m = {name: shape.base_m + shape.length_m / 2 for name, shape in mission.shapes.items()}
    masses_kg = {name: mass_kg for name, mass_kg in _masses_kg(mission).items() if name in centres_m}
    loads_kg = {name: each.count * each.propellant_kg for name, each in mission.stages.items()}

    def centre_m(loads_kg: dict[str, float]) -> float:
        parts = [(kg + loads_kg.get(name, 0.0), centres_m[name]) for name, kg in masses_kg.items()]
        known_m = sum(kg * at_m for kg, at_m in parts) / sum(kg for kg, _ in parts)
        is_sized_later = mission.vehicle.payload_kg is None and PAYLOAD in masses_kg
        return max(known_m, centres_m[PAYLOAD]) if is_sized_later else known_m

    for phase in mission.phases:
        if stage not in masses_kg:
            return
        if burns and phase is burns[0]:
            yield phase.name, centre_m(loads_kg)
        if burns and phase is burns[-1]:
            yield phase.name, centre_m(loads_kg | {stage: 0.0})
        for body in phase.drop:
            masses_kg.pop(body, None)
