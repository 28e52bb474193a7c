"""Series of looks. `kind.py` says what every kind answers, and `kinds.py` lists them."""
