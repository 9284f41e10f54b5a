"""The mathematics of Boltzmann fair division: NumPy arrays in, NumPy arrays out.

Start with `model/equations.py`, which states the paper's equations in plain NumPy. The rest of
this package computes the same things for millions of players, without overflow, and with the
additions that docs/model.md describes.

    validation     checks the caller's arguments and returns a Problem
    solve          finds β and the allocations for every group of a Problem
    shared_beta/   finds one β for all groups, which may lie in many batches
    analysis/      what is computed from a division: other rules, marginal rates, whole units
    beta/          chooses each group's β
    objective/     evaluates total utility U and its slope
    optimize/      global maximisation in one variable
    model/         the equations, the inputs and the utility functions

Imports run down this list. The code uses the paper's symbols (potential E, need D, allocation N,
total utility U) and adds these:

    z = (E - a reference potential) / (the group's range of potentials), so that |z| <= 1
    t = β × (the group's range of potentials), so that exp(t·z) is proportional to exp(β·E)
    r = (endowment + allocation) / need, the argument of the utility function
    λ = the multiplier in N = λ·exp(t·z) that makes the allocations add up to the pool

Groups of similar size are solved together, as the rows of one 2-D array (a block). A group's
result must not depend, even in its last bit, on which other groups share its block.
"""
