"""The paper's model: its equations, its inputs and its utility functions.

`equations` states Eq. 1 to 11 in plain NumPy; read it first. `problem` holds the inputs, and
`blocks` arranges them as 2-D arrays with one row per group. `utility` has the utility families,
and `log_cdf` their logarithmic forms, for holdings so far from the need that u rounds to a constant.
"""
