"""The rigid-body plant. Importing it loads numba and compiles the step, so only its flights do that."""
