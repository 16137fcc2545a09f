"""Where boxes go, and how many of them to send."""
