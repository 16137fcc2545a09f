"""The live page. The hub's thread writes what it shows, and a web thread only hands that out."""
