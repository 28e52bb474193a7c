"""A finding: its evidence, what is new in it, and the one view behind its page and emails."""
