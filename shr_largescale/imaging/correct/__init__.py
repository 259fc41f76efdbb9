"""What is wrong with a scan: bad values, the rotation centre and the faults of the scanner."""
