"""A site's export, and a hub's looks, audit and dossiers."""
