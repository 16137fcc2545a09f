"""What only a simulation has: its channel, the timing of its radio, and its ledger."""
