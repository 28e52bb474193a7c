"""One check of an assumption in each module."""
