"""What a sensor and an observer agree on: messages, boxes and their bytes."""
