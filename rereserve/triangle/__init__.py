"""The immutable Triangle, its periods, and reading it from files."""
