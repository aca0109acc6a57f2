"""Speed and memory targets, measured side by side. Run them with `make bench`."""
