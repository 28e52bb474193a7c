"""The functions behind the public names of the `surveillance` package."""
