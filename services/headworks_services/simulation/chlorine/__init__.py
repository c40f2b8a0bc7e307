"""How chlorine enters a network, what is left of it, and the best doses."""
