"""Make dossiers from the source, and store them."""
