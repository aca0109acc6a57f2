"""Searches: what a trial is worth, which trial comes next, and what was found."""
