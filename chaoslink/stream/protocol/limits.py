"""What one message may hold. Anything beyond is refused before memory is spent on it."""

MAX_BYTES = 1 << 20  # in one message
MAX_SAMPLES = 100_000  # in one frame; as float64 they fit MAX_BYTES
MAX_SAMPLES_WITH_SIGMA = 20_000  # in a frame that a relay makes: both columns fit even as JSON
MAX_CONTAINERS = 64  # lists and maps in one message, which bounds their nesting too
MAX_KEYS = 1024  # in one map
MAX_NAME = 256  # characters of a run's or a node's name
MAX_SEQ = 2**53  # the last whole number that JSON and float64 hold exactly
MAX_TIME = 1e19  # holds a Unix time in nanoseconds
MIN_DT = 1e-15  # a femtosecond, below any instrument's interval
MAX_DT = 1e12  # a quarter of an hour in nanoseconds
MAX_VALUE = 1e30  # a larger sample counts as lost, so that sums of squares stay finite
