"""A site's export of its looks to a hub."""
