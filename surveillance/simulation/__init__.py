"""Synthetic populations, and the operating characteristics of monitors."""
