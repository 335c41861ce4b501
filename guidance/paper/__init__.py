"""The method of Benedikter, Zavoli, Colasurdo, Pizzurro and Cavallini (AAS 20-647), to read and change.

Start at `iteration.py`. The files follow the paper's sections, and "eq. N" is the paper's equation N.

    Change of Variables, Successive Linearization   linearisation.py
    Constraint Relaxation, and the problem solved   socp.py
    Discretization                                  transcription.py
    Initialization                                  guess.py
    Recursive Update                                iteration.py
"""

from guidance.paper.iteration import plan_ascent
from guidance.paper.refusals import refuse_unsupported

__all__ = ["plan_ascent", "refuse_unsupported"]
