"""Looking after a folder of results: clearing out what is unused, and packing up a study."""
