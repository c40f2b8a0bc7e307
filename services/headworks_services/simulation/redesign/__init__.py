"""Good candidates from hydraulic insight: choose the flows, then size the pipes for them."""
