"""The files that sites export and a hub reads, one for each look."""
