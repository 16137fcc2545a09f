"""Every link strategy on the same samples."""
