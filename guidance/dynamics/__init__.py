"""The equations of motion as guidance knows them, in SI units. The simulator has its own."""
