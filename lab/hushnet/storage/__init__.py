"""Writing results so that nothing is lost: not to a crash, a full disk or a second run."""
