"""Readers of the files that a scenario may name. Each returns the values that the scenario then holds."""
