"""The sampling service: distributions and correlation, and nothing of networks."""
