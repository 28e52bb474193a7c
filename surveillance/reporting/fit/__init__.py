"""A study's tables and charts."""
