"""Reading, checking and editing EPANET input files."""
