"""What `surveil check` tries and describes."""
