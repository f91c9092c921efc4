"""Selecting for every segment of a file."""
