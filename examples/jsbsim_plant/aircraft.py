"""Write a mission as JSBSim's planet and aircraft files.

JSBSim works in feet and pounds. Its structural x runs aft, so a station is -x. Its body x runs forward.
"""

FOOT_M = 0.3048
POUND_FORCE_N = 4.4482216152605
POUND_KG = POUND_FORCE_N / FOOT_M / 32.174049  # by JSBSim's own number of pounds in a slug

AERODYNAMIC_KEYS = ("reference_area_m2", "drag_coefficient", "normal_force_per_rad", "centre_of_pressure_m")


def choices(mission, key):
    """Return every value that an aerodynamic key takes. The property plant/KEY chooses among them."""
    return [getattr(keys, key) for keys in (mission.vehicle, *mission.vehicle.after.values())]


def planet(earth):
    radius_ft = earth.radius_m / FOOT_M
    return f"""<planet name="planet">
      <semimajor_axis unit="FT">{radius_ft}</semimajor_axis>
      <semiminor_axis unit="FT">{radius_ft * (1 - earth.flattening)}</semiminor_axis>
      <rotation_rate unit="RAD/SEC">{earth.rotation_rad_s}</rotation_rate>
      <GM unit="FT3/SEC2">{earth.mu_m3_s2 / FOOT_M**3}</GM>
      <J2>{earth.j2}</J2>
    </planet>"""


def aircraft(mission, truth):
    """Return the aircraft. Its point masses follow `mission.shapes`, and its forces `mission.stages`."""
    inputs = (*AERODYNAMIC_KEYS, "density-factor", "added-x-lbs", "added-y-lbs", "added-z-lbs")
    motors = "".join(
        f"""<force name="motor-{index}" frame="BODY">
          {_location(stage.gimbal.pivot_m if stage.gimbal else mission.shapes[name].base_m)} {_FORWARD}
        </force>"""
        for index, (name, stage) in enumerate(mission.stages.items())
    )
    return f"""<fdm_config name="launcher" version="2.0" release="PRODUCTION">
      <metrics>
        <wingarea>1</wingarea> <wingspan>1</wingspan> <chord>1</chord> {_location(0.0, "AERORP")}
      </metrics>
      <mass_balance>
        <emptywt>0</emptywt> {_location(0.0, "CG")} {"".join(map(_cylinder, mission.shapes.values()))}
      </mass_balance>
      <ground_reactions/>
      <external_reactions>
        {"".join(f"<property>plant/{name}</property>" for name in inputs)}
        {motors}
        <moment name="jets" frame="BODY">{_FORWARD}</moment>
      </external_reactions>
      <aerodynamics>{_aerodynamics(mission, truth)}</aerodynamics>
    </fdm_config>"""


_FORWARD = "<direction><x>1</x><y>0</y><z>0</z></direction>"


def _location(station_m, name=""):
    return f'<location name="{name}" unit="FT"><x>{-station_m / FOOT_M}</x><y>0</y><z>0</z></location>'


def _cylinder(shape):
    return f"""<pointmass>
      <form shape="cylinder">
        <radius unit="FT">{shape.diameter_m / 2 / FOOT_M}</radius>
        <length unit="FT">{shape.length_m / FOOT_M}</length>
      </form>
      <weight unit="LBS">1</weight> {_location(shape.base_m + shape.length_m / 2)}
    </pointmass>"""


def _term(value):
    """Return a number, a property's name or a Mach table as an argument of a JSBSim function."""
    if isinstance(value, str):
        return value if value.startswith("<") else f"<property>{value}</property>"
    if not hasattr(value, "mach"):
        return f"<value>{value or 0.0}</value>"
    column = value.station_m if hasattr(value, "station_m") else value.coefficient
    rows = "\n".join(f"{mach} {number}" for mach, number in zip(value.mach, column, strict=True))
    return f"<table><independentVar>velocities/mach</independentVar><tableData>\n{rows}\n</tableData></table>"


def _apply(operation, *values):
    return f"<{operation}>{''.join(map(_term, values))}</{operation}>"


def _aerodynamics(mission, truth):
    area, drag, normal, centre = (
        _apply("switch", f"plant/{key}", *choices(mission, key)) for key in AERODYNAMIC_KEYS
    )
    flow = -0.5 / FOOT_M**2, area, "plant/density-factor", "atmosphere/rho-slugs_ft3", "velocities/vt-fps"
    shift = _apply("product", -1 / FOOT_M, _apply("sum", centre, truth.centre_of_pressure_m or 0.0))
    text = f"""
      <aero_ref_pt_shift_x><function>{shift}</function></aero_ref_pt_shift_x>
      <function name="aero/drag">{_apply("product", *flow, drag, truth.drag or 1.0)}</function>
      <function name="aero/normal">{_apply("product", *flow, normal, truth.normal_force or 1.0)}</function>"""
    for axis, speed in zip("xyz", "uvw", strict=True):
        airflow = f"velocities/{speed}-aero-fps"
        central = _apply("sum", _apply("product", "aero/drag", airflow), f"plant/added-{axis}-lbs")
        forces = f'<function name="aero/central-{axis}" apply_at_cg="true">{central}</function>'
        if axis != "x":
            forces += (
                f'<function name="aero/normal-{axis}">{_apply("product", "aero/normal", airflow)}</function>'
            )
        text += f'<axis name="{axis.upper()}">{forces}</axis>'
    return (
        text + '<axis name="ROLL" frame="BODY"><function name="aero/roll"><value>0</value></function></axis>'
    )
