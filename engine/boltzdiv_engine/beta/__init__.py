"""Choose each group's β.

`select.choose_beta` does so for one block of groups, and `block_map.map_blocks` runs such a
function over all blocks on several threads. The searches work in t = β × (the group's range of
potentials). Where floats cannot tell values of U apart, `log_search` repeats the search with the
comparisons of `log_compare`.
"""
