"""What a solve returns, and what it shows on the way. Private."""
