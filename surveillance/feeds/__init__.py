"""Data quality checks of the source as a whole: are records arriving, and can they be used?"""
