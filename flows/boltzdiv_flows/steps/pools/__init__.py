"""Decide how much each group has to divide.

`assign` is the entry point. A group's pool is its levy plus its amount from `[pool]`: an expression, a
row of a table, or a part of `pool.total`. With `[[pool.levels]]`, `levels` divides the total down a
hierarchy, using the floors from `level_floors` and the bounds in whole units from `level_rounding`.
"""
