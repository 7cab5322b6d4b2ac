"""Limits on input. Each is far above real use and is listed in docs/language.md."""

FILE_BYTES = 16 << 20
TOKENS = 1_000_000
NESTING = 200
ARRAY_ELEMENTS = 32_768
STATE_VALUES = 65_536
PROCESS_STATES = 32_768
