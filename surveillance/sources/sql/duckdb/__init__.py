"""DuckDB as a source: a database file, or a folder of Parquet and CSV files read in place."""
