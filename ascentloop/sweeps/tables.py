"""A sweep's figures as tables of text, for its report and for the terminal."""

from collections.abc import Sequence

from ascentloop.campaigns.statistics import success_interval
from ascentloop.campaigns.tables import failure_list
from ascentloop.reports.limits import extreme_of, is_idle, shown_limits
from ascentloop.reports.page import Table
from ascentloop.sweeps.axes import title_of_key
from ascentloop.sweeps.result import Sweep, SweepPoint
from guidance.plan import Plan
from interfaces.constraints import Measurement

SAME_MASS_KG = 0.01


def objective_of(sweep: Sweep) -> tuple[str, str]:
    """Return the title and the column of what the plans maximise."""
    solved = [point for point in sweep.points if point.converged]
    if plans := [point.plan for point in solved if point.plan is not None]:
        is_given = plans[0].mission.vehicle.payload_kg is not None
    else:  # The first release stored only the rows.
        is_given = any(point.row()["propellant_left_kg"] > SAME_MASS_KG for point in solved)
    return ("Propellant left", "propellant_left_kg") if is_given else ("Payload", "payload_kg")


def limits_of(plans: Sequence[Plan]) -> list[Measurement]:
    """Return one measurement of each limit that any of the plans shows."""
    limits = (limit for plan in plans for limit in shown_limits(plan.limits) if not is_idle(limit))
    return list({limit.name: limit for limit in limits}.values())


def _keys(sweep: Sweep) -> list[str]:
    return [sweep.key] if sweep.by_key is None else [sweep.key, sweep.by_key]


def _values(sweep: Sweep, point: SweepPoint) -> list[str]:
    return [str(point.value), str(point.by_value)][: len(_keys(sweep))]


def grid_table(sweep: Sweep) -> Table:
    """Tabulate the objective as a user's guide does, with a column for each value of the second key."""
    if sweep.by_key is None:
        return Table("", (), [])
    title, key = objective_of(sweep)
    cells: dict[str, dict[str, str]] = {}
    for point in sweep.points:
        shown = f"{point.row()[key]:z.1f}" if point.converged else point.status
        cells.setdefault(str(point.value), {})[str(point.by_value)] = shown
    header = (title_of_key(sweep.key), *next(iter(cells.values())))
    rows = [(value, *row.values()) for value, row in cells.items()]
    return Table(f"{title} (kg). Columns: {title_of_key(sweep.by_key)}", header, rows)


def success_table(sweep: Sweep) -> Table:
    rows = []
    for point in sweep.points if sweep.runs is not None else ():
        if (campaign := point.campaign) is None:
            why = "not yet flown" if point.converged else f"{point.status}: {point.message}"
            rows.append((*_values(sweep, point), "none flown", "", "", "", why))
            continue
        low, high = success_interval(campaign.successes, campaign.runs)
        successes, interval = f"{campaign.successes} of {campaign.runs}", f"{low:.1%} to {high:.1%}"
        fates = str(campaign.in_orbit), str(campaign.runs - campaign.in_orbit)
        rows.append((*_values(sweep, point), successes, interval, *fates, failure_list(campaign.failures)))
    header = (*_keys(sweep), "Successes", "95% interval", "In orbit", "Lost", "Failures")
    return Table("The campaigns", header, rows)


def plan_table(sweep: Sweep) -> Table:
    plans = [point.plan for point in sweep.points if point.converged and point.plan is not None]
    columns = {
        "payload_kg": "Payload (kg)",
        "propellant_left_kg": "Propellant left (kg)",
        "max_heat_flux_W_m2": "Peak heat flux (W/m²)",
        "splashdown_latitude_deg": "Splash-down latitude (°)",
        **{limit.figure: extreme_of(limit) for limit in limits_of(plans)},
    }
    figures = sweep.rows()
    columns = {
        key: words for key, words in columns.items() if any(row.get(key) is not None for row in figures)
    }
    rows = [
        (
            *_values(sweep, point),
            point.status,
            *("" if row.get(key) is None else f"{row[key]:z.2f}" for key in columns),
        )
        for point, row in zip(sweep.points, figures, strict=True)
    ]
    return Table("The plans", (*_keys(sweep), "Status", *columns.values()), rows)
