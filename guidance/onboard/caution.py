"""How much of the margins the propellant can pay for. A margin guards against a risk, but running dry is
certain."""

from guidance.onboard.margins import FULL
from guidance.onboard.settings import MARGINS
from guidance.onboard.solution import Solution


def reviewed_caution(solution: Solution, caution: float, least: float) -> float:
    """A step less while the propellant is short, and a step more once it is ample. None is added in the
    pitch-over, which may be over before a step that costs too much can be taken back."""
    spare = solution.propellant_left_kg / solution.evaluation.final_mass_kg
    if spare < 0:
        return max(caution - MARGINS.caution_step, least)
    may_grow = spare > MARGINS.ample_share and solution.estimate.phase != solution.reference.basis.kick
    return min(caution + MARGINS.caution_step, FULL) if may_grow else caution
