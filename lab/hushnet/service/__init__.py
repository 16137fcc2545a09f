"""What stays up and serves: the standing observer, with its folders and keys, and the demo."""
