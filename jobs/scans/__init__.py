"""Sequential scans in the service: their looks, their check and their audit."""
