"""Small numerical tools that know nothing of launchers: vectors, linear systems, polynomials and roots."""
