"""The former place of `interfaces.jit`."""

from interfaces.jit import Floats1, Floats2, Floats3, Ints1, Ints2, Ints3, allocating, inner, kernel

__all__ = ["Floats1", "Floats2", "Floats3", "Ints1", "Ints2", "Ints3", "allocating", "inner", "kernel"]
