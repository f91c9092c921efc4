"""Building one segment: its cells, the premium of its whole origins, and how much of each is earned."""
