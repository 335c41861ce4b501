"""The hot loops, compiled by numba: guidance's own equations of motion and their integrators. SI
throughout."""
