"""Study files and their tables, read into the messages of the contract."""
