"""Making picks of several origins count as one set: copies, grey levels and sizes."""
