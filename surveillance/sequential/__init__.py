"""Looks (interim analyses), and the sequential tests that decide on them."""
