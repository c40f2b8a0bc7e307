"""Valid EPANET IDs that a browser or a spreadsheet would run."""

MARKUP, FORMULA = "</script><script>alert(1)//", "=1+1"
