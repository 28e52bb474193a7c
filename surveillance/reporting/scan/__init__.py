"""A scan in words, as a report and on a page."""
