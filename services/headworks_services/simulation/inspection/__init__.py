"""What can be said of a network before any search."""
