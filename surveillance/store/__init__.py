"""The only state of the service. Query functions take a connection from `Store`."""
