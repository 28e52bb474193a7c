"""Series of looks. `kind.py` has the interface of every kind, and `kinds.py` lists them."""
