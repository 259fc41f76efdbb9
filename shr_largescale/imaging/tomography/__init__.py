"""From a scan to a picture or a volume."""
