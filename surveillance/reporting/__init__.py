"""Wording, charts and small-count masking, shared by mail, web and reports."""
