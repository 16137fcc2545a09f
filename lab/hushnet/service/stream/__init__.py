"""The stream of estimates: final lines from the run folders, provisional ones from the hub."""
