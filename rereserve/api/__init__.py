"""The entry points that join reading, selection, records, reporting and tracking."""
