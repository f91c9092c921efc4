"""A close at any quarter, for a whole company."""
