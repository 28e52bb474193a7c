"""The conditional likelihood, and the estimators built on it."""
