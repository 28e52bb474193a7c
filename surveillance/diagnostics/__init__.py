"""Checks of the assumptions behind an estimate, and the dossier that gathers them."""
