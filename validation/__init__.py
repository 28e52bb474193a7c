"""Seeded simulations that check the product against known answers."""
