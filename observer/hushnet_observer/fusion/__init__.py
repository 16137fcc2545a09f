"""Several sensors of one state. Each has its usual session, and all feed one filter."""
