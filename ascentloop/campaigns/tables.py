"""A campaign's figures as tables of text, for its report and for the terminal."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ascentloop.campaigns.comparison import Comparison
from ascentloop.campaigns.paired import Difference, RateDifference
from ascentloop.campaigns.result import FAILURE, PERCENTILES, Campaign
from ascentloop.campaigns.statistics import FEWEST_IMPACTS
from ascentloop.geography import MAP_CAVEAT, place
from ascentloop.reports.page import Table
from ascentloop.version import __version__

_LOST = "lost"
_COMPUTE_LABELS = {
    "flight_s": "Compute time of a flight (s), p50",
    "cycle_ms": "Compute time of a cycle (ms), p50",
    "slowest_cycle_ms": "Slowest cycle (ms)",
}


def driver_labels(campaign: Campaign) -> dict[str, str]:
    """Return a label for each key of `campaign.drivers`."""
    return {FAILURE: "Failure (chance)"} | campaign.outcomes


def number(value: float) -> str:
    """Format a figure. An infinite percentile falls among the runs that were cut short."""
    if not math.isfinite(value):
        return _LOST
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:z.3g}"


def signed(value: float) -> str:
    return "+" * (value > 0) + number(value)


def percent(fraction: float) -> str:
    """Format a percentage, rounded down so that one failure in many never shows as 100%."""
    return f"{math.floor(1e4 * fraction + 1e-6) / 100:g}%"


def failure_list(failures: Mapping[str, int]) -> str:
    return ", ".join(f"{way} ({count})" for way, count in failures.items())


def verdict(campaign: Campaign) -> str:
    return f"{campaign.successes} of {campaign.runs} flights succeeded ({percent(campaign.success_rate)})"


def details(campaign: Campaign) -> list[str]:
    lines = [f"At 95% confidence the success rate is at least {percent(campaign.success_lower_bound)}."]
    if campaign.failures:
        rescued, lost = campaign.in_orbit - campaign.successes, campaign.runs - campaign.in_orbit
        lines.append(f"Failures: {failure_list(campaign.failures)}.")
        lines.append(f"Of the flights that failed, {rescued} ended in orbit and {lost} lost the payload.")
    if predicted := campaign.predicted_footprints:
        lines.append(
            f"{predicted['inside']} of {predicted['runs']} splash-downs ({percent(predicted['share'])}) "
            "lay inside the 95% footprint that guidance predicted."
        )
    if cut_short := int(np.sum(~campaign.flew_to_the_end)):
        lines.append(
            f'A percentile is "{_LOST}" if it falls among the runs that were cut short ({cut_short}).'
        )
    if len(versions := set(campaign.versions)) == 1 and versions != {__version__}:
        lines.append(
            f"ascentloop {campaign.versions[0]} flew it, and only that version repeats a run exactly."
        )
    worst = campaign.worst_run
    why = campaign.causes[worst] or f"it used {campaign.tolerance_used[worst]:.0%} of its tightest allowance"
    return [*lines, f"Worst run, number {worst}: {why}", f"Fly it again: {campaign.refly_command(worst)}"]


def percentile_table(campaign: Campaign) -> Table:
    rows = [
        (campaign.outcomes[name], *map(number, ranks.values()))
        for name, ranks in campaign.percentiles.items()
    ]
    return Table("Percentiles", ("", *PERCENTILES), rows)


def injection_table(campaign: Campaign) -> Table:
    rows = []
    for element in campaign.elements:
        if (it := campaign.accuracy(element))["runs"]:
            spread = number(3 * it["sigma"]) if it["runs"] > 1 else "too few runs"
            allowed = "" if element.allowed is None else f"±{element.allowed:g}"
            rows.append((element.label, signed(it["mean"]), spread, allowed, str(it["runs"])))
    return Table("Injection accuracy, of the runs in orbit", ("", "Mean", "3σ", "Allowed", "Runs"), rows)


def footprint_table(campaign: Campaign) -> Table:
    rows = [
        (
            body,
            place(it.latitude_deg, it.longitude_deg),
            f"{it.semi_major_km:.1f} × {it.semi_minor_km:.1f}"
            if it.impacts >= FEWEST_IMPACTS
            else "too few impacts",
            f"{it.azimuth_deg:.0f}",
            f"{it.inside} of {it.impacts}",
        )
        for body, it in campaign.footprints.items()
    ]
    return Table(
        "99% footprints", ("Body", "Centre", "Semi-axes (km)", "Azimuth (°)", "Impacts inside"), rows
    )


def driver_table(campaign: Campaign) -> Table:
    """Tabulate the three strongest errors for each outcome."""
    rows = [
        (
            "" if rank else driver_labels(campaign)[outcome],
            driver.error,
            f"{driver.share:.0%}",
            "" if driver.per_sigma is None else signed(driver.per_sigma),
        )
        for outcome, ranked in campaign.drivers.items()
        for rank, driver in enumerate(ranked[:3])
    ]
    return Table(
        "Errors ranked by their effect", ("Outcome", "Error", "Share of variance", "Change per +1σ"), rows
    )


def worst_runs_table(campaign: Campaign) -> Table:
    rows = [
        (
            str(run),
            str(campaign.seeds[run]),
            str(campaign.status[run]),
            "in orbit" if campaign.ended_in_orbit[run] else _LOST,
            f"{used:.0%}" if math.isfinite(used := campaign.tolerance_used[run]) else _LOST,
            campaign.causes[run],
        )
        for run in campaign.runs_worst_first[:10]
    ]
    header = ("Run", "Seed", "Status", "Payload", "Tightest allowance used", "Cause")
    return Table("The worst runs", header, rows)


def comparison_table(comparison: Comparison) -> Table:
    campaigns = comparison.campaigns.values()
    rows = [
        ("Successes", *(f"{it.successes} of {it.runs}" for it in campaigns)),
        ("In orbit", *(f"{it.in_orbit} of {it.runs}" for it in campaigns)),
        ("Success rate, 95% lower bound", *(percent(it.success_lower_bound) for it in campaigns)),
    ]
    for name, words in comparison.outcomes.items():
        for rank in ("p50", comparison.first.worst_rank(name)):
            rows.append((f"{words}, {rank}", *(number(it.percentiles[name][rank]) for it in campaigns)))
    for name, words in _COMPUTE_LABELS.items():
        times = (it[name] for it in comparison.compute.values())
        rows.append((words, *("not timed" if math.isnan(it) else number(it) for it in times)))
    rows.append(("Commonest failure", *(next(iter(it.failures), "none") for it in campaigns)))
    return Table("The laws side by side", ("", *comparison.campaigns), rows)


def comparison_details(comparison: Comparison) -> list[str]:
    return [
        f"Success rate, {law} minus {it.baseline}, with its 95% interval: {_in_points(it.success)} points."
        for law, it in comparison.differences.items()
    ]


def difference_tables(comparison: Comparison) -> list[Table]:
    """Tabulate each law's paired differences from the first law."""
    made, first = [], comparison.first.guidance
    labels = comparison.outcomes | {"compute_s": "Compute time of a flight (s)"}
    for law, paired in comparison.differences.items():
        rows = [
            _rate_row("Successes (% of runs)", paired.success),
            _rate_row("In orbit (% of runs)", paired.in_orbit),
            *(_difference_row(labels[name], it) for name, it in paired.outcomes.items()),
        ]
        header = ("", "Mean", "Median", "Runs higher", "Runs lower")
        made.append(Table(f"{law} minus {first}, run by run, with 95% intervals", header, rows))
    return made


def _rate_row(words: str, rate: RateDifference) -> tuple[str, ...]:
    return words, _in_points(rate), "", str(rate.higher), str(rate.lower)


def _in_points(rate: RateDifference) -> str:
    return _with_interval(100 * rate.difference, [100 * end for end in rate.interval])


def _difference_row(words: str, it: Difference) -> tuple[str, ...]:
    mean = f"{it.incomplete} {_LOST}" if it.incomplete else _with_interval(it.mean, it.mean_interval)
    return words, mean, _with_interval(it.median, it.median_interval), str(it.higher), str(it.lower)


def _with_interval(value: float, interval: Sequence[float]) -> str:
    if not (math.isfinite(value) and any(map(math.isfinite, interval))):
        return signed(value) if math.isfinite(value) else _LOST
    low, high = (signed(end) if math.isfinite(end) else "+∞" if end > 0 else "-∞" for end in interval)
    return f"{signed(value)} ({low} to {high})"


def comparison_warnings(comparison: Comparison) -> list[str]:
    """Join the warnings of every law into one, so that the map's caveat is given once."""
    laws = [
        f"Under {law}: " + " ".join(line.removesuffix(MAP_CAVEAT).strip() for line in campaign.warnings)
        for law, campaign in comparison.campaigns.items()
        if campaign.warnings
    ]
    is_of_land = any(MAP_CAVEAT in line for it in comparison.campaigns.values() for line in it.warnings)
    return [" ".join([*laws, *[MAP_CAVEAT] * is_of_land])] if laws else []


def campaign_text(campaign: Campaign) -> str:
    """Describe a campaign for the terminal."""
    resumed = f" {campaign.resumed} of the runs were already stored." if campaign.resumed else ""
    shown = (
        injection_table(campaign),
        percentile_table(campaign),
        footprint_table(campaign),
        driver_table(campaign),
    )
    unranked = "No error's effect stands out from the noise: more runs may rank them."
    if not campaign.errors and campaign.runs > 1:
        unranked = (
            "Every run had the same vehicle and air: [dispersions] is empty, or [truth] fixes all of it."
        )
    *rates, worst, refly = details(campaign)
    paragraphs = [
        "\n".join([f"{campaign.scenario.name}, {campaign.guidance}: {verdict(campaign)}.{resumed}", *rates]),
        *(table.text() for table in shown if table.rows),
        "" if shown[-1].rows else unranked,
        "\n".join(f"Warning: {line}" for line in campaign.warnings),
        f"{worst}\n{refly}",
    ]
    return "\n\n".join(filter(None, paragraphs))


def comparison_text(comparison: Comparison) -> str:
    """Describe a comparison for the terminal."""
    shown = [comparison_table(comparison), *difference_tables(comparison)]
    warnings = [f"Warning: {line}" for line in comparison_warnings(comparison)]
    return "\n".join([*(f"{table.text()}\n" for table in shown), *warnings])
