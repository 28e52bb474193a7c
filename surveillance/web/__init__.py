"""The dashboard, the JSON API and the metrics, all read from the store."""
