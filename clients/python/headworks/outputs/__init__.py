"""Results as words, tables, maps, plots and files."""
