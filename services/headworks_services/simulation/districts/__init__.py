"""Divides a network into metered districts."""
