"""The checks of `surveil check`, and its survey of the source."""
