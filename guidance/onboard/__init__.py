"""The parts of the convex law: the re-plan, its margins, its predictions and its commands."""
