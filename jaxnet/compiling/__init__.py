"""Compiling with JAX and numba, and keeping the results on disk between commands.

- `programs`: the decorator `program`, a `jax.jit` that a later command need not trace.
- `cache`: the disk cache that a command opens, for those programs and for JAX's own.
- `kernels`: the decorators for numba, whose results are kept for every process.
- `folders`: which folders may hold compiled code.
- `clock`: how long compiling takes.

Every private or experimental call that the package makes into another library is in
`jax_internals`, `numba_internals` or `dask_internals`. If a new release takes one away, the public
way takes over, and the numbers stay the same.
"""
