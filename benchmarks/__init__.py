"""Speed as ratios to a peer in the same run, with the results checked equal."""
