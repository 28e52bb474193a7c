"""A monitor whose looks are taken from the files of several sites."""
