"""A run as a job of the workflow: its orders, checkpoints, status and publication."""
