"""Runs on disk: writing, opening, selecting and exporting them."""
