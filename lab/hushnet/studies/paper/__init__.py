"""The two simulation studies of Ruuskanen and Cervin, and whether their claims hold."""
