"""Calibrated ranges: the bootstrap, widened by what it cannot see, around the booked estimate."""
