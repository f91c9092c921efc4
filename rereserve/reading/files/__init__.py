"""Turning a file of any supported format into tables of raw cells."""
