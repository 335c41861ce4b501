"""The report of the search for a payload."""

from ascentloop.campaigns.report import rate_marks
from ascentloop.campaigns.statistics import success_interval
from ascentloop.campaigns.tables import failure_list
from ascentloop.reports.figure import GREEN, GREY, RED, Figure, axis, box, figure, level, line, points, tint
from ascentloop.reports.page import Report, Table
from ascentloop.sizing.result import Sizing


def sizing_report(sizing: Sizing) -> Report:
    return Report(
        title=f"Size of {sizing.scenario.name}, {sizing.guidance} guidance, seed {sizing.seed}",
        verdict=verdict(sizing),
        passed=sizing.payload_kg is not None,
        details=details(sizing),
        warnings=sizing.campaign.warnings if sizing.campaign else (),
        headline={
            **({} if sizing.payload_kg is None else {"Payload": f"{sizing.payload_kg:.10g} kg"}),
            **({} if sizing.payload_kg is None else {"95% confidence interval": _interval(sizing)}),
            "With no errors": f"{sizing.nominal_payload_kg:.2f} kg",
            "Flights": str(sizing.flights),
        },
        figures={"success": _success(sizing)},
        tables=[_trial_table(sizing)],
    )


def verdict(sizing: Sizing) -> str:
    if sizing.payload_kg is None:
        return f"No payload reaches {sizing.percent}"
    return f"{sizing.payload_kg:.10g} kg succeeds {sizing.percent} of the time"


def _interval(sizing: Sizing) -> str:
    if sizing.low_kg is None:
        return f"up to {sizing.high_kg:.10g} kg"
    return f"{sizing.low_kg:.10g} to {sizing.high_kg:.10g} kg"


def details(sizing: Sizing) -> list[str]:
    if (flown := sizing.campaign) is None:
        return [sizing.message]
    low, high = success_interval(flown.successes, flown.runs)
    lines = [
        f"At 95% confidence the payload is {_interval(sizing)}. It was sought in steps of "
        f"{sizing.resolution_kg:.10g} kg.",
        f"With {sizing.payload_kg:.10g} kg, {flown.successes} of {flown.runs} flights succeeded "
        f"({low:.1%} to {high:.1%}).",
    ]
    if flown.failures:
        lines.append(f"Failures: {failure_list(flown.failures)}.")
    return [*lines, *filter(None, [sizing.message])]


def _trial_table(sizing: Sizing) -> Table:
    rows = [
        (
            f"{trial.payload_kg:.10g}",
            str(trial.runs),
            str(trial.runs - trial.successes),
            "" if trial.success_rate is None else f"{trial.success_rate:.1%}",
            trial.message,
        )
        for trial in sizing.trials
    ]
    header = ("Payload (kg)", "Flown", "Failed", "Success rate, if all seeds flew", "Note")
    return Table("The payloads that were tried", header, rows)


def _success(sizing: Sizing) -> Figure:
    tried_kg = [trial.payload_kg for trial in sizing.trials]
    whole = [trial for trial in sizing.trials if trial.success_rate is not None]
    carried = [100 * trial.succeeded_with_as_much / sizing.runs for trial in sizing.trials]
    traces = [
        line("seeds that carried this much or more", tried_kg, carried, GREY, "dot", mode="lines+markers"),
        level(f"{sizing.percent} wanted", [*tried_kg, sizing.nominal_payload_kg], 100 * sizing.success),
    ]
    if sizing.payload_kg is not None and sizing.high_kg is not None:
        span_kg = (min(tried_kg) if sizing.low_kg is None else sizing.low_kg, sizing.high_kg)
        band = box(
            "95% interval of the payload",
            span_kg,
            (-4, 104),
            GREEN,
            fill="toself",
            fillcolor=tint(GREEN, 0.1),
        )
        traces.insert(0, band | {"line": {"width": 0}})
        traces.append(line(f"{sizing.payload_kg:.10g} kg", [sizing.payload_kg] * 2, [-4, 104], GREEN))
    if whole:
        counts = [(trial.successes, trial.runs) for trial in whole]
        traces.append(rate_marks("every seed flown", [trial.payload_kg for trial in whole], counts))
    if unplanned_kg := [trial.payload_kg for trial in sizing.trials if trial.message]:
        traces.append(points("no plan", unplanned_kg, [0] * len(unplanned_kg), RED, "x", 10))
    caption = (
        "Blue points are whole campaigns, with 95% confidence intervals. The grey line counts the seeds that "
        "were seen to succeed with that payload or a heavier one. It is no measured rate: a payload is flown "
        "only until it is plain whether it is too heavy."
    )
    shares = axis("Share of the seeds (%)", range=[-4, 104])
    return figure(
        "Success against payload", traces, axis("Payload (kg)"), shares, caption, wide=True, height=460
    )
