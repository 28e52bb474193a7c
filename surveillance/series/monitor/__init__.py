"""A monitor whose looks are taken from the records of one source."""
