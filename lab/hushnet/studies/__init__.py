"""Many runs that answer one question: compare, sweep, paper and advise."""
