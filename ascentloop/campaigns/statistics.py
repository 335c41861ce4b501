"""A campaign's statistics: bounds on its success rate, footprints, and the ranking of errors by effect."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # It loads scipy.stats on first use, so a worker process never pays for that.

from ascentloop.geography import MAP_CAVEAT, angles_deg, ellipse_outline, local_axes, on_land, unit_vectors
from interfaces.fields import Floats
from simulator.conditions import FlightStatus, Truth

CONFIDENCE = 0.95
COVERAGE = 0.99
"""The chance that a further impact falls inside a footprint."""
FEWEST_IMPACTS = 3
"""Fewer impacts than this lie on a line, and cannot predict a footprint."""
_FALSE_ALARM = 0.05
"""The approximate chance of ranking any error when none has an effect."""
_SOUNDING_LEVELS_KM = (1, 3, 6, 9, 12, 16, 24)
"""The altitudes at which soundings are compared, since each has levels of its own."""
_MOST_AXES = 3
_Term = tuple[str, int]
"""A term of the regression: an error's key, and the power to which the error is raised."""


def success_lower_bound(successes: int, runs: int) -> float:
    """Return the exact one-sided Clopper-Pearson bound: the true rate is above it, at 95% confidence."""
    return float(scipy.stats.binomtest(successes, runs, alternative="greater").proportion_ci(CONFIDENCE).low)


def success_interval(successes: int, runs: int) -> tuple[float, float]:
    """Return the exact two-sided Clopper-Pearson interval, at 95% confidence."""
    low, high = scipy.stats.binomtest(successes, runs).proportion_ci(CONFIDENCE)
    return float(low), float(high)


def mean_and_sigma(values: Floats) -> dict[str, float]:
    """Return the mean and the sample standard deviation of the finite values, and their number."""
    known = values[np.isfinite(values)]
    return {
        "mean": float(known.mean()) if len(known) else math.nan,
        "sigma": float(known.std(ddof=1)) if len(known) > 1 else math.nan,
        "runs": len(known),
    }


def count_failures(outcomes: Iterable[tuple[str, Sequence[str]]]) -> dict[str, int]:
    """Count the ways of failing, commonest first, from each run's status and the requirements it missed."""
    ways: Counter[str] = Counter()
    for status, missed in outcomes:
        if status == FlightStatus.MISSED:
            ways.update(f"missed {requirement}" for requirement in missed)
        elif status != FlightStatus.SUCCESS:
            ways[status] += 1
    return dict(ways.most_common())


@dataclass(frozen=True)
class Footprint:
    """The 99% prediction ellipse for a further impact, if the scatter is normal.

    It is drawn on an equidistant map about its centre. With under three impacts it has no area, and predicts
    nothing.
    """

    latitude_deg: float
    longitude_deg: float
    semi_major_km: float
    semi_minor_km: float
    azimuth_deg: float
    """The direction of the major axis, from north toward east, in [0, 180)."""
    impacts: int
    inside: int
    """How many of the impacts are inside. Far fewer than 99% means that the scatter is not normal."""
    on_land: int
    earth_radius_km: float

    def outline(self, scale: float = 1.0, points: int = 181) -> tuple[Floats, Floats]:
        """Return latitudes and longitudes in degrees round the ellipse, or round a scaled copy of it."""
        semi_axes = np.array([self.semi_major_km, self.semi_minor_km]) * scale / self.earth_radius_km
        return ellipse_outline(self.latitude_deg, self.longitude_deg, semi_axes, self.azimuth_deg, points)

    def land_warning(self, body: str) -> str | None:
        if self.on_land:
            return f"{body} falls on land in {self.on_land} of {self.impacts} runs. {MAP_CAVEAT}"
        # Rings 2 km apart are finer than the map's cells.
        rings = int(np.clip(self.semi_major_km / 2, 2, 200))
        if any(on_land(*self.outline(scale, 6 * rings)).any() for scale in np.linspace(0, 1, rings)):
            return f"The {COVERAGE:.0%} footprint of {body} touches land. {MAP_CAVEAT}"
        return None


def footprint(
    latitude_deg: Floats, longitude_deg: Floats, earth_radius_km: float, has_land: bool = True
) -> Footprint:
    """Fit a footprint to one impact or more.

    Unit vectors make the date line and the poles ordinary places.
    """
    impacts = unit_vectors(latitude_deg, longitude_deg)
    centre_deg = tuple(map(float, angles_deg(impacts.sum(axis=0))))
    centre, east, north = local_axes(*centre_deg)
    across = np.column_stack([impacts @ east, impacts @ north])
    sine = np.maximum(np.linalg.norm(across, axis=1), 1e-15)
    offsets_km = across * (earth_radius_km * np.arctan2(sine, impacts @ centre) / sine)[:, None]
    variances, axes = np.linalg.eigh(offsets_km.T @ offsets_km / max(len(impacts) - 1, 1))
    semi_axes_km = _prediction_sigmas(len(impacts)) * np.sqrt(np.maximum(variances, 0.0))
    semi_axes_km = np.minimum(semi_axes_km, math.pi * earth_radius_km)  # No point is beyond the antipode.
    distances = np.linalg.norm(offsets_km @ axes / np.maximum(semi_axes_km, 1e-6), axis=1)
    return Footprint(
        latitude_deg=centre_deg[0],
        longitude_deg=centre_deg[1],
        semi_major_km=float(semi_axes_km[1]),
        semi_minor_km=float(semi_axes_km[0]),
        azimuth_deg=math.degrees(math.atan2(*axes[:, 1])) % 180,
        impacts=len(impacts),
        inside=int(np.sum(distances <= 1)),
        on_land=int(on_land(latitude_deg, longitude_deg).sum()) if has_land else 0,
        earth_radius_km=earth_radius_km,
    )


def _prediction_sigmas(count: int) -> float:
    """Return the ellipse's size in sample standard deviations, for a sample of `count` impacts.

    The mean and the covariance are only estimates, so a further impact's squared Mahalanobis distance follows
    Hotelling's T², scaled by 1 + 1/n: 2(n² - 1) / (n(n - 2)) F(2, n - 2). For large n this tends to χ²(2).
    """
    if count < FEWEST_IMPACTS:
        return math.sqrt(scipy.stats.chi2.ppf(COVERAGE, 2))
    return math.sqrt(2 * (count**2 - 1) / (count * (count - 2)) * scipy.stats.f.ppf(COVERAGE, 2, count - 2))


@dataclass(frozen=True)
class Driver:
    """An error that affects an outcome."""

    error: str
    """A dotted key of `[truth]`."""
    share: float
    """The share of the outcome's variance that this error explains, beyond the errors selected before it."""
    per_sigma: float | None
    """The outcome's change for one standard deviation of the error. It is None for a vector or a profile."""


def flat_errors(truth: Truth) -> dict[str, list[float]]:
    """Return each error's numbers by its dotted key: one for a factor, several for a vector or profile."""
    values = truth.model_dump(exclude_none=True, exclude={"soundings", "turbulence_seed"})
    has_sounding = values.pop("sounding", None) is not None
    return dict(_flatten("", values, has_sounding))


def _flatten(key: str, value: Any, has_sounding: bool) -> Iterator[tuple[str, list[float]]]:
    if not isinstance(value, dict):
        yield key, list(value) if isinstance(value, tuple) else [value]
    elif isinstance(levels_km := value.get("altitude_km"), tuple):
        columns = [column for name, column in value.items() if name != "altitude_km"]
        if has_sounding:
            columns = [np.interp(_SOUNDING_LEVELS_KM, levels_km, column).tolist() for column in columns]
        yield key, [number for column in columns for number in column]
    else:
        for name, inner in value.items():
            yield from _flatten(f"{key}.{name}" if key else name, inner, has_sounding)


def rank_drivers(errors: Mapping[str, Floats], outcome: Floats, negligible: float = 0.0) -> list[Driver]:
    """Rank the errors by their effect on an outcome, by forward selection in a regression.

    Each array has a row for each run. Runs with no outcome are left out. So are effects that are lost in the
    noise, and those whose standard deviation is under `negligible`.
    """
    known = np.isfinite(outcome)
    count = int(known.sum())
    if count < 4 or np.ptp(outcome[known]) == 0:
        return []
    scores = {key: score for key, values in errors.items() if (score := _z_scores(values[known])).size}
    # An error of either sign may cost propellant, so the square of a factor or a vector is a term too.
    terms = {(key, 1): z for key, z in scores.items()}
    terms |= {(key, 2): z**2 - 1 for key, z in scores.items() if z.shape[1] <= _MOST_AXES}
    shares: dict[str, float] = defaultdict(float)
    for (key, _), share in _forward_selection(terms, outcome[known] - outcome[known].mean()):
        shares[key] += share
    slopes = _slopes({key: scores[key] for key in shares}, outcome[known])
    least_share = negligible**2 / outcome[known].var()
    drivers = [Driver(key, share, slopes.get(key)) for key, share in shares.items() if share >= least_share]
    return sorted(drivers, key=lambda it: -it.share)


def _forward_selection(terms: dict[_Term, Floats], residual: Floats) -> list[tuple[_Term, float]]:
    """Repeatedly select the term that explains most of the residual.

    Return each with its share of the variance. Errors of similar size act as noise for each other, so none
    may stand out until the first few are removed. A term is therefore selected on a loose F-test, and kept
    only if it or a later term passes a strict one.
    """
    total, freedom = float(residual @ residual), len(residual) - 1
    # This Bonferroni correction allows for every term being tried at about three steps.
    strict = _FALSE_ALARM / (3 * len(terms) + 1)
    taken: list[tuple[_Term, float]] = []
    kept = 0
    while (left := float(residual @ residual)) > 1e-12 * total:
        bases = {term: _orthonormal_basis(columns) for term, columns in terms.items()}
        trials = []
        for term, basis in bases.items():
            if 0 < (size := basis.shape[1]) < freedom:
                gain = float(np.sum((residual @ basis) ** 2))
                noise = max(left - gain, 1e-12 * total) / (freedom - size)
                if (p_value := scipy.special.fdtrc(size, freedom - size, gain / size / noise)) < _FALSE_ALARM:
                    trials.append((gain - size * noise, p_value, term))
        if not trials:
            break
        gain, p_value, term = max(trials)
        taken.append((term, gain / total))
        kept = len(taken) if p_value < strict else kept
        basis = bases[term]
        freedom -= basis.shape[1]
        residual = residual - basis @ (residual @ basis)
        terms = {other: it - basis @ (basis.T @ it) for other, it in terms.items() if other != term}
    return taken[:kept]


def _z_scores(values: Floats) -> Floats:
    """Return the columns that vary, in standard deviations from their means."""
    varying = values[:, np.ptp(values, axis=0) > 0]
    return np.asarray((varying - varying.mean(axis=0)) / varying.std(axis=0))


def _orthonormal_basis(columns: Floats) -> Floats:
    """Return orthonormal columns with the same span, without the directions that hardly vary."""
    variances, axes = np.linalg.eigh(columns.T @ columns)
    kept = variances > 1e-9 * len(columns)
    return np.asarray(columns @ (axes[:, kept] / np.sqrt(variances[kept])))


def _slopes(scores: Mapping[str, Floats], outcome: Floats) -> dict[str, float]:
    """Return each scalar error's slope from one fit to all, so that each is corrected for the others."""
    fit = np.linalg.lstsq(np.hstack([np.ones((len(outcome), 1)), *scores.values()]), outcome)[0]
    starts = np.cumsum([1, *(score.shape[1] for score in scores.values())])
    return {
        key: float(fit[start])
        for (key, score), start in zip(scores.items(), starts, strict=False)
        if score.shape[1] == 1
    }
