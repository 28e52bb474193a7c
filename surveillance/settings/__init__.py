"""The configuration file and the study file."""
