"""From a kernel's Python to object code, through Numba.

Only a process that finds a kernel missing from the cache imports this folder, as Numba takes
longer to start than a short run takes in all.
"""
