"""How the kernels are compiled, kept and loaded. Writing one takes only the decorators."""
