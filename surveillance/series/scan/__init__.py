"""A sequential scan. Its computation is in `surveillance/scanning`."""
