"""What a dossier gathers."""
