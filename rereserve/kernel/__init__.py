"""Pure NumPy, batched: the one computation behind a fit, a search and a bootstrap."""
