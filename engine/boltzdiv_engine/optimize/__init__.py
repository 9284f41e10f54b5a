"""Global maximisation of U(t) in one variable, for many groups at once.

Here t is β × (the group's range of potentials), and U is total utility. The entry point is
`branch_and_bound.search`. It covers the range of t with intervals (`bracket`), tests which of
them could hold the maximum (`classify`), and locates each local maximum (`refine`). For a very
large group it first searches an approximation of U (`surrogate_search`).

`protocol` says what the search needs from U, and `intervals` holds its data types. `newton` is a
root finder, which other packages use to solve for multipliers.
"""
