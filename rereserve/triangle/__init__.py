"""The immutable Triangle, its periods, and the checks of its cells."""
