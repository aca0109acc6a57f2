"""The scheme and its solver: arrays in, arrays out."""
