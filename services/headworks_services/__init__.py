"""The three Headworks services and what they share."""
