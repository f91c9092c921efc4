"""Bringing premium to that of the whole origin, and telling how much of each origin is earned."""
