"""Path constraints imposed at the nodes (eqs. 27 and 59), with derivatives by finite differences.

A constraint's own quantity stays in NumPy, so that a user's limit needs neither derivatives nor compiling.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from guidance.constraints.clearance import ground_clearance
from guidance.constraints.residuals import Residuals
from guidance.constraints.working_set import WORKING_SET, working_set
from guidance.dynamics.propagation import SampledPath, path_points
from guidance.dynamics.scales import Scales
from guidance.dynamics.vehicle import CONTROL, INPUTS, MASS, POSITION, THRUST, TIME, VELOCITY
from guidance.transcription.trajectory import Propagation
from interfaces.constraints import PathConstraint, PathPoints, label_of
from interfaces.jit import Floats1, Floats2, Ints1, inner, kernel
from interfaces.mission import Mission

_STEP_M_S = 1e-4
"""Each input's finite-difference step is about how far this delta-v would move it on the way to a node."""
_STEERING_M_S = 500.0  # Turning the thrust by a radian, or losing all of it, costs about this delta-v.
_NOT_YET_M_S = -1e4
EARLIER, LATER = range(2)


class Limit(NamedTuple):
    """A path constraint as the kernels take it."""

    bounds: Floats1
    """[phase of the mission]. It is NaN where the constraint does not apply."""
    scale_m_s: float
    """The residual's scale, which is negative for a floor."""
    logarithmic: bool
    once_reached: bool
    peaks_above_m_s: float
    """If a residual is above this, each peak's node takes the value of the peak between the nodes."""


@dataclass(frozen=True, eq=False)
class NodalConstraint:
    declared: PathConstraint
    bounds: Floats1
    """[phase of the mission], with any margin. It is NaN where the constraint does not apply."""
    scale_m_s: float
    """The residual's scale: the delta-v that it costs to move the quantity, or its logarithm, by one."""
    is_stated: bool = True
    """Whether the user stated it. No flight is judged on the planner's own ground clearance."""
    interpolates_peaks: bool = False
    """Whether a peak's node takes the value of the peak between the nodes. That makes the residual a little
    rough, which a re-plan can bear but a search to the last digit cannot."""

    @property
    def unit(self) -> float:
        """The size of the bound, in the quantity or in its logarithm. Relative margins are shares of it."""
        return 1.0 if self.declared.logarithmic else abs(self.declared.bound or 0.0)

    @cached_property
    def applies(self) -> list[bool]:
        """Whether it applies in each phase of the mission."""
        return [math.isfinite(bound) for bound in self.bounds.tolist()]

    @cached_property
    def _names(self) -> tuple[str]:
        return (label_of(self.declared.name),)

    @cached_property
    def limit(self) -> Limit:
        declared = self.declared
        peaks_above_m_s = -WORKING_SET.near_m_s if self.interpolates_peaks else math.inf
        scale_m_s = declared.sign * self.scale_m_s
        return Limit(self.bounds, scale_m_s, declared.logarithmic, declared.once_reached, peaks_above_m_s)

    def quantities(self, path: PathPoints) -> Floats1:
        return np.ascontiguousarray(self.declared.quantity(path))

    def at_nodes(self, samples: SampledPath) -> tuple[Ints1, Floats1]:
        """Return the nodes at which the constraint applies, and their residuals."""
        return self._rows(samples.path)[:2]

    def _rows(self, path: PathPoints) -> tuple[Ints1, Floats1, Floats2]:
        return limit_rows(self.limit, self.quantities(path), path.phase, path.time_s)

    def residuals(self, trajectory: Propagation) -> Residuals:
        nodes, values, shares = self._rows(trajectory.path)

        def jacobian(rows: Ints1) -> Floats2:
            chosen = nodes[rows]
            slopes = trajectory.node_jacobian(chosen, self.gradients(trajectory.samples, chosen))
            follow_peaks(slopes, rows, values, shares)
            return slopes

        def near(reach_m_s: float) -> Ints1:
            is_throttled = len(trajectory.point.controls.throttles) > 0
            return working_set(values, self.applies[trajectory.first_phase], is_throttled, reach_m_s)

        return Residuals(self._names, self.declared.priority, False, values, jacobian, near)

    def gradients(self, samples: SampledPath, nodes: Ints1) -> Floats2:
        """Return the residuals' gradients [node, input], by forward differences."""
        moved, steps = _perturb(samples.nodes, nodes, _step_scales(samples.scales))
        path = path_points(samples.world, moved, samples.first_phase)
        return _differences(self.limit, self.quantities(path), path.phase, steps)

    def scaled(self, samples: SampledPath) -> "NodalConstraint":
        """Estimate a scale that the declaration leaves open, from the gradient near the worst value."""
        if self.declared.scale_m_s is not None or not len(nodes := self.at_nodes(samples)[0]):
            return self
        nearness = self.at_nodes(samples)[1]  # The residuals put the nodes where a floor is waived last.
        worst = nodes[np.argsort(nearness)[-max(len(nodes) // 10, 1) :]]
        reach = _perturb(samples.nodes, worst, _step_scales(samples.scales))[1] / _STEP_M_S
        per_m_s = float(np.linalg.norm(self.gradients(samples, worst) * reach, axis=1).max())
        return replace(self, scale_m_s=self.scale_m_s / per_m_s) if per_m_s > 1e-30 else self

    def inside_by(self, margin: Floats1 | float) -> "NodalConstraint":
        """Tighten the bounds by a margin on the quantity, or on its logarithm."""
        step = -self.declared.sign * margin
        bounds = self.bounds * np.exp(step) if self.declared.logarithmic else self.bounds + step
        return replace(self, bounds=bounds)


def nodal_constraints(
    mission: Mission, scales: Scales, declared: Iterable[PathConstraint]
) -> tuple[NodalConstraint, ...]:
    """Return the ground clearance, and each declared constraint that has a bound and needs a residual."""

    def imposed(each: PathConstraint, is_stated: bool) -> NodalConstraint:
        bounds = [each.bound if phase in each.phases else math.nan for phase in range(len(mission.phases))]
        return NodalConstraint(each, np.array(bounds), each.scale_m_s or 1.0, is_stated)

    bounded = (each for each in declared if each.bound is not None and each.phases)
    stated = (imposed(each, is_stated=True) for each in bounded if not each.held_by_steering)
    return imposed(ground_clearance(mission, scales), is_stated=False), *stated


def _step_scales(scales: Scales) -> tuple[float, float, float]:
    return scales.time_s, scales.exhaust_speed_m_s, scales.gravity_m_s2


@inner
def _excess_m_s(limit: Limit, quantity: float, phase: int) -> float:
    bound = float(limit.bounds[phase])
    if limit.logarithmic:
        return limit.scale_m_s * math.log((1e-300 if quantity < 1e-300 else quantity) / bound)
    return limit.scale_m_s * (quantity - bound)


@inner
def _waive_until_reached(values: Floats1) -> None:
    """Waive the limit until the residuals have fallen to zero and first turn back."""
    reached = False
    for i in range(len(values)):
        reached = reached or values[i] <= 0
        if reached and (i == len(values) - 1 or values[i + 1] > values[i]):
            return
        values[i] = _NOT_YET_M_S


@inner
def _raise_peaks(values: Floats1, rows: Ints1, time_s: Floats1, shares: Floats2) -> None:
    """Raise each peak inside a phase to the vertex of the parabola through it and its neighbours."""
    for i in range(1, len(values) - 1):
        early_s, late_s = time_s[rows[i]] - time_s[rows[i - 1]], time_s[rows[i + 1]] - time_s[rows[i]]
        if _NOT_YET_M_S < values[i - 1] < values[i] > values[i + 1] and early_s * late_s > 0:
            rising, falling = (values[i] - values[i - 1]) / early_s, (values[i + 1] - values[i]) / late_s
            bend = (rising - falling) / (early_s + late_s)
            slope = rising - bend * early_s
            values[i] += slope * slope / (4 * bend)
            after_s = slope / (2 * bend)
            shares[i, EARLIER] = after_s * (after_s - late_s) / (early_s * (early_s + late_s))
            shares[i, LATER] = after_s * (after_s + early_s) / (late_s * (early_s + late_s))


@kernel
def limit_rows(
    limit: Limit, quantities: Floats1, phases: Ints1, time_s: Floats1
) -> tuple[Ints1, Floats1, Floats2]:
    """Return the nodes of the phases that have a bound, and their residuals.

    The third result is the share [row, (EARLIER, LATER)] that each neighbour has in a raised peak.
    """
    rows, values, count, is_near = np.zeros(len(phases), np.int64), np.zeros(len(phases)), 0, False
    for node in range(len(phases)):
        if math.isfinite(limit.bounds[phases[node]]):
            rows[count], values[count] = node, _excess_m_s(limit, quantities[node], phases[node])
            count += 1
    rows, values, shares = rows[:count], values[:count], np.zeros((count, 2))
    if limit.once_reached:
        _waive_until_reached(values)
    for row in range(count):
        is_near |= values[row] > limit.peaks_above_m_s
    if is_near:
        _raise_peaks(values, rows, time_s, shares)
    return rows, values, shares


@kernel
def follow_peaks(jacobian: Floats2, rows: Ints1, values: Floats1, shares: Floats2) -> None:
    """Give each raised peak the gradient at its vertex, if its neighbours are among `rows`.

    With the node's own gradient, successive re-plans would throw the peak from one side of it to the other.
    """
    for k in range(1, len(rows) - 1):
        row = rows[k]
        # Where two phases meet, either of their nodes will do.
        if values[rows[k - 1]] == values[row - 1] and values[rows[k + 1]] == values[row + 1]:
            for c in range(jacobian.shape[1] if shares[row, EARLIER] else 0):
                earlier, later = jacobian[k - 1, c] - jacobian[k, c], jacobian[k + 1, c] - jacobian[k, c]
                jacobian[k, c] += shares[row, EARLIER] * earlier + shares[row, LATER] * later


@kernel
def _perturb(nodes: Floats2, chosen: Ints1, scales: tuple[float, float, float]) -> tuple[Floats2, Floats2]:
    """Return each chosen node followed by a copy with each input perturbed, and the steps [node, input]."""
    time_s, exhaust_speed_m_s, gravity_m_s2 = scales
    moved = np.zeros(((1 + INPUTS) * len(chosen), nodes.shape[1]))
    steps = np.zeros((len(chosen), INPUTS))
    for i in range(len(chosen)):
        node, step = nodes[chosen[i]], steps[i]
        for x in range(3):
            step[POSITION + x] = _STEP_M_S * min(max(node[TIME], 0.02 * time_s), 0.6 * time_s)
            step[VELOCITY + x], step[CONTROL + x] = _STEP_M_S, _STEP_M_S / _STEERING_M_S
        step[MASS], step[TIME] = _STEP_M_S * node[MASS] / exhaust_speed_m_s, _STEP_M_S / gravity_m_s2
        step[THRUST] = _STEP_M_S * (node[THRUST] + 1e-3) / _STEERING_M_S
        for copy in range(len(step) + 1):
            for x in range(len(node)):
                moved[(1 + INPUTS) * i + copy, x] = node[x] + (step[x] if x == copy - 1 else 0.0)
    return moved, steps


@kernel
def _differences(limit: Limit, quantities: Floats1, phases: Ints1, steps: Floats2) -> Floats2:
    """Return the residuals' gradients [node, input], from the quantity at the points that `_perturb` gave."""
    gradients = np.zeros(steps.shape)
    for i in range(len(steps)):
        first = (1 + INPUTS) * i
        here_m_s = _excess_m_s(limit, quantities[first], phases[first])
        for x in range(steps.shape[1]):
            there_m_s = _excess_m_s(limit, quantities[first + 1 + x], phases[first])
            gradients[i, x] = (there_m_s - here_m_s) / steps[i, x]
    return gradients


@kernel
def measure_sigmas(limit: Limit, quantities: Floats2, phases: Ints1, count: float, by_phase: Floats1) -> None:
    """Fill in the quantity's sigma in each phase, at the node that `count` sigmas bring nearest the bound.

    `quantities` is [path, node]: first as expected, and then with each unknown off by one sigma. The sigma of
    a logarithmic quantity is relative.
    """
    scale_m_s, riskiest = abs(limit.scale_m_s), -math.inf
    for node in range(len(phases)):
        phase = phases[node]
        if not math.isfinite(limit.bounds[phase]):
            continue
        excess, variance = _excess_m_s(limit, quantities[0, node], phase) / scale_m_s, 0.0
        for path in range(1, len(quantities)):
            change = quantities[path, node] - quantities[0, node]
            if limit.logarithmic:  # A floor takes the change in the factor's inverse.
                change /= quantities[0 if limit.scale_m_s > 0 else path, node] + 1e-300
            variance += change * change
        sigma = math.sqrt(variance)
        risk = excess + (math.log1p(count * sigma) if limit.logarithmic else count * sigma)
        if node == 0 or phase != phases[node - 1] or risk > riskiest:
            riskiest, by_phase[phase] = risk, sigma if math.isfinite(sigma) else 0.0
