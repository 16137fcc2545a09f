"""The standing observer: its loop, its sensors' folders and its keys."""
