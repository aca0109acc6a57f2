"""Measures of driven flows, and the theory that they are compared with."""
