"""From a candidate to a final design: its file, its figures, its verdicts and its picture."""
