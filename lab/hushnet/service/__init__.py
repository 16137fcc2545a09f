"""The standing observer, with its run folders and live page, and the demo."""
