"""A plan's tables and charts."""
