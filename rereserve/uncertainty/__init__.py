"""Closed-form errors, bootstraps and capital figures."""
