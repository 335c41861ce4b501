"""Sequential convex programming (SCP), which the fast planner and the convex law share.

Start at `loop.py`. It repeats the step of `step.py`, which solves the subproblem of `subproblem.py`.
"""
