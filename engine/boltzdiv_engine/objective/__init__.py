"""The function that is maximised: total utility U (Eq. 9) and its slope (Eq. 11).

Both are functions of t = β × (the group's range of potentials). A player's z is their potential,
shifted and divided by that range, so that exp(t·z) is proportional to exp(β·E).

`base` defines the interface, Objective. `unconstrained` implements the paper's division, and
`box_constrained` adds floors and caps, with the help of `limit_allocation` and `breakpoints`.
`negative_endowment` finds where debts call for smaller steps of t, and `binned_surrogate`
approximates the U of a very large group cheaply.
"""
