"""A case's `fields`: what the flow carries besides φ. Arrays are in array order, not packed."""
