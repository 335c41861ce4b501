"""The truth: the vehicle, air and hardware that guidance is tried against."""
