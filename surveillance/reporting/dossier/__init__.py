"""A dossier's page."""
