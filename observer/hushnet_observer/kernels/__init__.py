"""All compiled code. Start at step.py, which is one step of the particle filter.

Kernels are written in a small dialect of Numba. `jit` says how a function is compiled, and
`arrays` and `structs` what it may be given. A variable keeps one type throughout its function.
Code outside this folder uses only the modules that wrap a kernel in NumPy arrays.
import-linter keeps the others private.
"""
