"""What `surveil plan` simulates and reports."""
