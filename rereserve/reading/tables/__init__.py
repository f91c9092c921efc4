"""Understanding a table of raw cells: its header, layout, amounts and periods."""
