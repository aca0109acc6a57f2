"""The time loop of one case, and the dataset that it yields."""
