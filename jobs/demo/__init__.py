"""The demo, and synthetic sources."""
