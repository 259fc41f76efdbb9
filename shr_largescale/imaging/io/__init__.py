"""`Scan`, and one file for each format that `read_scan` opens."""
