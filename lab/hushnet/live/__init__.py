"""The live page. The hub's thread builds its snapshots, and a web thread only serves them."""
