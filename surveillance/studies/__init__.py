"""One retrospective analysis: from a design to its estimator, and on to all its answers."""
