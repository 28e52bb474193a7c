"""A mass campaign, simulated through the daemon's own looks and tests."""
