"""The simulation service: networks, decisions, constraints and metrics."""
