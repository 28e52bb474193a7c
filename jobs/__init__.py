"""What runs: looks, delivery, rechecks, the daemon and the command line."""
