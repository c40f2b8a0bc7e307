"""The kinds of decision."""
