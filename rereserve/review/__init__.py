"""What the actuary reviews: flags on a selection, and the movement between two valuations."""
