"""The changes to a candidate that its own hydraulics suggest."""
