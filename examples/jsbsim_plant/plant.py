"""The plant. JSBSim finds the mass properties, gravity, the air's forces and every moment, and integrates.

The density and the wind come from the simulator's world, so that its errors and any environment apply.
"""

import math
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation as Turn

from ascentloop.plants import Rotation, pad_motion

from .aircraft import AERODYNAMIC_KEYS, FOOT_M, POUND_FORCE_N, POUND_KG, aircraft, choices, planet
from .autopilot import DAMPING, Autopilot, Nozzle, clip, turn_to

try:
    import jsbsim
except ImportError as error:
    raise ImportError("this plant needs JSBSim: pip install 'ascentloop[jsbsim]'") from error

SLUG_KG = POUND_FORCE_N / FOOT_M
EULER, ADAMS_BASHFORTH_2 = 1, 3


def load(mission, truth):
    jsbsim.FGJSBBase().debug_lvl = 0
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "planet.xml").write_text(planet(mission.earth), encoding="utf-8")
        Path(folder, "launcher.xml").write_text(aircraft(mission, truth), encoding="utf-8")
        fdm = jsbsim.FGFDMExec(folder)
        fdm.set_aircraft_path(folder)
        if not (
            fdm.load_planet(str(Path(folder, "planet.xml")), False) and fdm.load_model("launcher", False)
        ):
            raise ValueError("JSBSim refused the aircraft")
    for motion in ("rotational", "translational"):
        fdm[f"simulation/integrator/position/{motion}"] = ADAMS_BASHFORTH_2
    return fdm


class JSBSimPlant:
    def __init__(self, mission, truth, world, plane_normal):
        if not (mission.shapes and mission.autopilot.bandwidth_rad_s and mission.autopilot.jets_deg_s2):
            raise ValueError('this plant needs the keys that simulator.plant = "rigid-body" needs')
        self._mission, self._truth, self._world, self._fdm = mission, truth, world, load(mission, truth)
        self._nodes = {}
        self._nozzles = {
            name: Nozzle(stage.gimbal, truth.stages[name].misalignment_deg)
            for name, stage in mission.stages.items()
        }
        self._time_s, self._strayed_rad, self._error, self._hardware = 0.0, 0.0, 0j, None
        self._gimbal_peaks, self._jets = (0.0, 0.0), 0j
        self.failure = None

        # With the pad at longitude zero, JSBSim's inertial frame is the launch frame.
        north, east, _ = _north_east_down(world.airflow(0.0, pad_motion(mission, 0.0)).vertical)
        self._set("ic/lat-geod-deg", mission.site.latitude_deg)
        self._set("ic/h-agl-ft", mission.site.altitude_m / FOOT_M)
        self._set("ic/theta-deg", 90.0)
        self._set("ic/psi-true-rad", math.atan2(-north @ plane_normal, east @ plane_normal))
        self._fdm.run_ic()
        self._on_pad = True
        self._read()
        self._autopilot = Autopilot(mission.autopilot, self.axis)

    def configure(self, configuration):
        self._configuration = configuration
        for name in self._nozzles.keys() - configuration.burns.keys() - configuration.stuck_gimbals:
            self._nozzles[name].angle = self._nozzles[name].rate = 0j
        hardware = list(configuration.burns), list(configuration.masses_kg), configuration.payload_kg
        thrust_N = configuration.thrust_N(self._air.pressure_Pa)
        if hardware != self._hardware or not math.isclose(thrust_N, self._thrust_N, rel_tol=1e-3):
            self._hardware = hardware
            self._restart()

    def steer(self, command):
        self._command = command

    def thrust_direction(self):
        thrust = np.zeros(3)
        for name, burn in self._configuration.burns.items():
            thrust += max(burn.thrust_N(0.0, self._air.pressure_Pa), 1e-9) * np.array(
                self._nozzles[name].thrust_line()
            )
        return self._to_body.T @ thrust / (np.linalg.norm(thrust) or 1.0)

    def specific_force(self):
        force_N = POUND_FORCE_N * np.array(self._vector("forces/fb{}-total-lbs", "xyz"))
        return self._to_body.T @ force_N / self._configuration.mass_kg

    def rotation(self):
        quaternion = Turn.from_matrix(self._to_body.T).as_quat(scalar_first=True)
        angles = map(math.degrees, (*self._gimbal_peaks, abs(self._error)))
        return Rotation(quaternion, self._vector("velocities/{}i-rad_sec", "pqr"), *angles)

    def longest_step_s(self):
        return 1.0 if self._command.in_coast and not self._world.is_in_the_air(self._air) else 0.1

    def step(self, step_s):
        world, time_s, before = self._world, self._time_s, self._air
        position, velocity = np.reshape(self.motion, (2, 3))
        final = velocity + step_s * (self.specific_force() + world.gravity(self.motion))
        ahead = (*(position + step_s * (velocity + final) / 2), *final)
        after = world.airflow(time_s + step_s, ahead)
        self._set_surroundings((velocity - before.velocity_m_s + final - after.velocity_m_s) / 2)
        first = np.array(self._command.axis(time_s, self.motion, before))
        last = np.array(self._command.axis(time_s + step_s, ahead, after))

        gimbals = [self._nozzles[name].gimbal for name in self._configuration.burns]
        rates_rad_s = [
            10 * self._mission.autopilot.bandwidth_rad_s,
            *(each.bandwidth_rad_s for each in gimbals if each),
        ]
        count = math.ceil(2 * step_s * max(rates_rad_s))
        self._fdm.set_dt(step_s / count)
        self._gimbal_peaks = 0.0, 0.0
        for late in np.linspace(0.0, 1.0, count + 1)[1:].tolist():
            if self._on_pad:
                self._hold_down()
            else:
                self._control(step_s / count)
            command = first + late * (last - first)
            self._autopilot.slew(command - (last - first) / count, command, step_s / count)
            # JSBSim moves first and finds the forces after, so these are the inputs of the step's end.
            self._set_hardware(
                late * step_s, before.pressure_Pa + late * (after.pressure_Pa - before.pressure_Pa)
            )
            self._fdm.run()
            self._integrate_rates_by(ADAMS_BASHFORTH_2)
        self._time_s += step_s
        self._read()
        if self._strayed_rad > math.pi / 2:
            self.failure = "tumbled"
        return step_s

    def _control(self, step_s):
        """Run the autopilot on the state at a substep's start, and move the nozzles to its end."""
        get, autopilot, settings = self._get, self._autopilot, self._mission.autopilot
        roll_kg_m2, pitch_kg_m2 = (
            SLUG_KG * FOOT_M**2 * get(f"inertia/i{axis}-slugs_ft2") for axis in ("xx", "yy")
        )
        centre_m = -get("inertia/cg-x-in") / 12 * FOOT_M
        roll_rad_s, *rate = self._vector("velocities/{}i-rad_sec", "pqr")
        self._error, rate = turn_to((self._body_axes() @ autopilot.reference).tolist()), complex(*rate)
        if self._error:
            self._strayed_rad = max(
                self._strayed_rad - step_s * (rate / self._error).real * abs(self._error), 0.0
            )

        # The autopilot expects the moment of calm air with no errors, where that moment upsets the vehicle.
        aerodynamics, mach = self._configuration.aerodynamics, get("velocities/mach")
        arm_m = aerodynamics.centre_of_pressure_m(mach) - (self._truth.centre_of_pressure_m or 0.0) - centre_m
        area_m2 = aerodynamics.normal_area_m2(mach) / (self._truth.normal_force or 1.0)
        u, v, w = self._vector("velocities/{}-fps", "uvw")
        density = get("plant/density-factor") * get("atmosphere/rho-slugs_ft3") * SLUG_KG / FOOT_M**3
        expected = (
            density
            / 2
            * area_m2
            * max(arm_m, 0.0)
            / pitch_kg_m2
            * FOOT_M**2
            * math.hypot(u, v, w)
            * complex(w, -v)
        )

        steering = {
            name: (centre_m - self._nozzles[name].gimbal.pivot_m) / pitch_kg_m2
            for name, thrust_N in self._thrusts_N.items()
            if thrust_N and self._nozzles[name].gimbal
        }
        most_jets = math.radians(settings.jets_deg_s2)
        most_rad_s2, most_rad_s3, steered = (0.0, 0.0, 0j) if steering else (most_jets, 1e30, self._jets)
        scheduled_per_s2, kept = 0.0, math.exp(-settings.bandwidth_rad_s / 8 * step_s)
        for name, leverage in steering.items():
            nozzle, per_s2 = self._nozzles[name], leverage * self._thrusts_N[name]
            nozzle.scheduled_N = max(self._thrusts_N[name], kept * nozzle.scheduled_N)
            scheduled_per_s2 += leverage * nozzle.scheduled_N
            most_rad_s2 += abs(per_s2) * math.radians(nozzle.gimbal.limit_deg)
            most_rad_s3 += abs(per_s2) * math.radians(nozzle.gimbal.rate_deg_s)
            steered += per_s2 * nozzle.angle
        control = autopilot.control(self._error, rate, expected, most_rad_s2, most_rad_s3)
        felt = complex(*self._vector("accelerations/{}idot-rad_sec2", "qr"))
        autopilot.observe(felt - steered - expected, step_s)

        for name in steering.keys() - self._configuration.stuck_gimbals:
            nozzle = self._nozzles[name]
            nozzle.follow(control / scheduled_per_s2, step_s)
            self._gimbal_peaks = tuple(map(max, self._gimbal_peaks, (abs(nozzle.angle), abs(nozzle.rate))))
        self._jets = 0j if steering else clip(control, most_jets)
        roll = clip(-2 * DAMPING * settings.bandwidth_rad_s * roll_rad_s, most_jets)
        moment_N_m = roll_kg_m2 * roll, pitch_kg_m2 * self._jets.real, pitch_kg_m2 * self._jets.imag
        self._set_reaction("jets", "lmn", moment_N_m, 1 / (POUND_FORCE_N * FOOT_M))

    def _hold_down(self):
        weight_N = (
            self._get("inertia/mass-slugs") * self._get("accelerations/gravity-ft_sec2") * POUND_FORCE_N
        )
        self._on_pad = self._thrust_N <= weight_N
        self._set("forces/hold-down", self._on_pad)

    def _restart(self):
        """Find the forces again after a jump, and keep the integrators from extrapolating across it."""
        vehicle = self._configuration.aerodynamics.vehicle
        for key in AERODYNAMIC_KEYS:
            self._set(f"plant/{key}", choices(self._mission, key).index(getattr(vehicle, key)))
        self._set_hardware(0.0, self._air.pressure_Pa)
        self._fdm.suspend_integration()
        self._fdm.run()
        self._fdm.resume_integration()
        self._integrate_rates_by(EULER)

    def _integrate_rates_by(self, method):
        self._set("simulation/integrator/rate/rotational", method)
        self._set("simulation/integrator/rate/translational", method)

    def _set_hardware(self, ahead_s, pressure_Pa):
        burns = self._configuration.burns
        masses_kg = {"payload": self._configuration.payload_kg, **self._configuration.masses_kg}
        for index, name in enumerate(self._mission.shapes):
            mass_kg = masses_kg.get(name, 0.0) - (burns[name].burnt_kg(ahead_s) if name in burns else 0.0)
            self._set(f"inertia/pointmass-weight-lbs[{index}]", max(mass_kg, 1e-9) / POUND_KG)
        self._thrusts_N = {name: burn.thrust_N(ahead_s, pressure_Pa) for name, burn in burns.items()}
        self._thrust_N = sum(self._thrusts_N.values())
        for index, (name, nozzle) in enumerate(self._nozzles.items()):
            self._set_reaction(
                f"motor-{index}", "xyz", nozzle.thrust_line(), self._thrusts_N.get(name, 0.0) / POUND_FORCE_N
            )

    def _set_surroundings(self, air_m_s):
        """Set the density, the wind and any added force, given the inertial velocity of the air."""
        own_kg_m3 = self._get("atmosphere/rho-slugs_ft3") * SLUG_KG / FOOT_M**3
        self._set("plant/density-factor", self._air.density_kg_m3 / own_kg_m3)
        x, y, *_ = self.motion
        wind_m_s = air_m_s - self._world.rotation_rad_s * np.array([-y, x, 0.0])
        for name, direction in zip(
            ("north", "east", "down"), _north_east_down(self._air.vertical), strict=True
        ):
            self._set(f"atmosphere/wind-{name}-fps", direction @ wind_m_s / FOOT_M)
        added_N = self._to_body @ self._world.added_force_N(
            self._time_s, self.motion, self._configuration.mass_kg
        )
        for axis, part_N in zip("xyz", added_N, strict=True):
            self._set(f"plant/added-{axis}-lbs", part_N / POUND_FORCE_N)

    def _set_reaction(self, name, axes, direction, size):
        for axis, part in zip(axes, direction, strict=True):
            self._set(f"external_reactions/{name}/{axis}", part)
        self._set(f"external_reactions/{name}/magnitude{'-lbsft' if axes == 'lmn' else ''}", size)

    def _read(self):
        feet = *self._vector("position/eci-{}-ft", "xyz"), *self._vector("velocities/eci-{}-fps", "xyz")
        self.motion = tuple(FOOT_M * part for part in feet)
        self._air, self._to_body = self._world.airflow(self._time_s, self.motion), self._body_axes()
        self.axis = tuple(self._to_body[0].tolist())

    def _body_axes(self):
        """Return the matrix whose rows are the body's axes in the launch frame."""
        turned = self._get("position/epa-rad")
        cosine, sine = math.cos(turned), math.sin(turned)
        return np.asarray(self._fdm.get_propagate().get_Tec2b()) @ [
            [cosine, sine, 0],
            [-sine, cosine, 0],
            [0, 0, 1],
        ]

    def _vector(self, pattern, parts):
        return [self._get(pattern.format(part)) for part in parts]

    def _get(self, name):
        return self._node(name).get_double_value()

    def _set(self, name, value):
        self._node(name).set_double_value(value)

    def _node(self, name):
        """Look each property up only once, since that is slow."""
        if name not in self._nodes:
            self._nodes[name] = self._fdm.get_property_manager().get_node(name)
        return self._nodes[name]


def _north_east_down(vertical):
    x, y, z = vertical
    latitude, longitude = math.atan2(z, math.hypot(x, y)), math.atan2(y, x)
    (sin_lat, cos_lat), (sin_lon, cos_lon) = ((math.sin(a), math.cos(a)) for a in (latitude, longitude))
    north = np.array([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat])
    return (
        north,
        np.array([-sin_lon, cos_lon, 0.0]),
        -np.array([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]),
    )
