"""The tree-temporal scan: trees, incident events, cuts and replicates."""
