"""The limits on a case. Each lies above real use and is refused before any work is done."""

FEWEST_CELLS = 3
MOST_CELLS = 20_000_000
HIGHEST_DEGREE = 16
MOST_STAGES = 8
MOST_STEPS = 10**9
MOST_FRAMES = 1_000_000
MOST_POINTS = 20_000_000
MOST_STORED_VALUES = 10**10
MOST_GAUGES = 1000
MOST_GAUGE_VALUES = 10**8
MOST_LEVELS = 10_000
BLOCK_BYTES = 2**24  # of a result, that are held in memory without a thought
BLOCK_VALUES = BLOCK_BYTES // 8
CACHED_VALUES = 2**15  # that are worked on at once, within the processor's cache
CASE_FILE_BYTES = 2**20
EXPRESSION_LENGTH = 20_000
EXPRESSION_NESTING = 50
