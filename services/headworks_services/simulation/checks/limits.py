"""The largest inputs that the service accepts. docs/limits.md lists them."""

import re

from headworks.wire import limits

# Of a scenario, a phase or a design: it becomes part of the names of files.
PLAIN_NAME = re.compile(r"[A-Za-z0-9_-]{1,60}")

MAX_LINES = 10_000_000
MAX_DURATION_S = 10 * 366 * 86_400
MAX_STEPS = 2_000_000
MAX_GENES = 500_000
MAX_CATALOGUE_SIZES = limits.MAX_CATALOGUE_SIZES
MAX_OPTIONS = 15_000_000
MAX_SAMPLES = 100_000
MAX_SAMPLE_VALUES = 30_000_000
MAX_SERIES_VALUES = 30_000_000
