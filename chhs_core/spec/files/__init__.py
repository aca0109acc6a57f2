"""Readers of the files that people save: YAML, text, arrays and pictures."""
