"""The largest inputs that are accepted. Anything beyond is refused before it is loaded."""

SETTINGS_BYTES = 2_000_000
FILE_BYTES = 200_000_000  # a CSV file, or a workbook once unpacked
TABLE_ROWS = 100_000
SERIES_ROWS = 1_000_000
LINE_BYTES = 1_000_000
COLUMNS = 10_000
CSV_CELLS = 25_000_000
KEPT_CELLS = 10_000_000  # of a larger series, only the columns in use are kept
WORKBOOK_CELLS = 2_000_000
NAME_LENGTH = 200
EXTEND_DEPTH = 20
DAYS = 36_600
SCENARIOS = 1000
SAMPLE = 2000
SAMPLE_VALUES = 20_000_000  # draws x periods x profiles

MW = 1e7
PRICE = 1e12  # a cap of 3000 $ is 48 million rupiah, and 125 million dong
MULTIPLIER = 1e6
HOURS = 1e6
