"""Dossiers, from the source to the store."""
