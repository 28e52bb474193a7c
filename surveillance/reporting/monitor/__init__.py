"""A monitor's report, documents and charts."""
