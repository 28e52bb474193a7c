"""Tables in files of any form, as headers and columns: health data and code lists alike."""
