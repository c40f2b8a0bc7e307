"""Meter history in, the uncertainty of a study out."""
