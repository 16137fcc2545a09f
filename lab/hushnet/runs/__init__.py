"""Running a scenario on either transport, and keeping what comes of it."""
