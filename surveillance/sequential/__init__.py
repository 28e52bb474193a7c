"""Looks, and the sequential tests that decide on them."""
