"""The run record, and what presents or checks it."""
