"""Plots, the report and the workbook. They show a record, and compute nothing."""
