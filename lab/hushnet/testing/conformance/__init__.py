"""A scripted observer that checks a sensor against docs/protocol.md."""
