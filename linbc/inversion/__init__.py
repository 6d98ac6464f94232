"""The inverse problem: from sources and responses to the density.

The way through it:

1. `data` reads a dataset as `Observations` (traces on the boundary) or `Pairs` (shots and receivers apart), and
   corrects it.
2. `methods` or `apart` hands that to a method: to `direct`, or to an `Inversion` of `fitting`.
3. An inversion yields problems, from low frequencies up, and `core` fits each with the one Gauss–Newton loop.
4. The method returns an `Estimate` for each case, to which `diagnostics` adds its `Finding`s.
5. `result` labels the estimates.
"""
