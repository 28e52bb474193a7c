"""The engine: the conditional likelihood, its profile, curves and batches."""
