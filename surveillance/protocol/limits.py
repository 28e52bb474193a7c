"""Sizes beyond which a configuration is refused at once. All lie well above real use."""

MAX_MONITORS = 10_000
MAX_EXPOSURES = 50
MAX_WINDOWS = 100
MAX_DOSE = 100_000
MAX_PARAMETERS = 2_000
MAX_LOOKS = 20_000
MAX_DAYS = 55_000  # 150 years: any age, lag or window offset
