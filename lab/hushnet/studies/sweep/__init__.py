"""Many runs of one scenario: what varies, running it all resumably, and the tables."""
