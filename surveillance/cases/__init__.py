"""From source records to a cleaned case series, and on to days and events per cell."""
