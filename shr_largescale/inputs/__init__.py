"""From what the user passed to one checked system and one set of options. Private."""
