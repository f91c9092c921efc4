"""The run record: its schema, assembly, folder, differences and old formats."""
