"""A programme as a whole: its grid, forest plot, report and spreadsheet."""
