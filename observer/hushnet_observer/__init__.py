"""The observer: estimators, strategies and the server that sensors talk to."""
