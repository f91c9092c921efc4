"""Logging records to MLflow."""
