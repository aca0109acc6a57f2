"""What a user asks for: cases, studies and their files. Imports no Numba."""
