"""The time loop and its output: datasets, stores, checkpoints and exports."""
