"""Spread the cases of one parametrised test over the three tiers."""

import pytest


def tiered(quick=(), slow=(), long=()):
    """Values for `parametrize`. A tuple is the values of several parameters."""

    def marked(cases, mark):
        rows = (case if isinstance(case, tuple) else (case,) for case in cases)
        return [pytest.param(*row, marks=mark) for row in rows]

    return [*quick, *marked(slow, pytest.mark.slow), *marked(long, pytest.mark.long)]


def seeds(quick, slow, long=0):
    """Seeds from 0: the first `quick`, then those below `slow`, then those below `long`."""
    return tiered(range(quick), range(quick, slow), range(slow, long))
