"""The socket, the hub, the roster, and the session that confirms one sensor's steps."""
