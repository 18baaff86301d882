"""Sizes past which a table is refused at once, rather than left to exhaust the memory."""

MAX_BYTES = 4 * 10**9  # of a text file or a workbook, once unpacked
MAX_ROWS = 100_000_000
MAX_SIMULATED_ROWS = 20_000_000
MAX_LEVELS = 100_000
MAX_PLAIN_LEVELS = 1_000  # for a predictor that gives thin levels no credibility
MAX_PERILS = 100
