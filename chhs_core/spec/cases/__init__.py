"""One simulation: its keys, their checks, its identity and its cost."""
