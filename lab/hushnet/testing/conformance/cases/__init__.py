"""The cases. Each is a function of an examiner whose sensor has joined, on either wire."""
