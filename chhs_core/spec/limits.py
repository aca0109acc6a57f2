"""Fixed bounds that turn a slip of the keyboard into a quick refusal, on any machine alike."""

STUDY_BYTES = 1_000_000
YAML_DEPTH = 20
YAML_VALUES = 200_000
CASES = 20_000
CELLS = 2**28
STEPS = 100_000_000
SNAPSHOTS = 100_000
TEXT_BYTES_PER_CELL = 128
SPARE_BYTES = 2**24
DROPS = 10_000
FORMULA_CHARACTERS = 10_000
FORMULA_DEPTH = 200
TITLE_CHARACTERS = 500
PICTURED_TIMES = 12
NAME_CHARACTERS = 60
# Fourth powers and quotients of such numbers still fit a float64.
MAGNITUDE = 1e30
