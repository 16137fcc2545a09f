"""The observer: particle filters, box planning and the server that sensors talk to."""
