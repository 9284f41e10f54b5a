"""One β for all groups, which may lie in many batches and on many machines.

`search.shared_beta` maximises the sum of all groups' total utility. It never sees the players:
it sends queries (`batch_queries`) to every batch and adds up the answers exactly (`exact_sum`),
so that the result does not depend on how the groups were split into batches.
"""
