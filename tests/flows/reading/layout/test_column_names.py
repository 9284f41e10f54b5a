"""The names of columns under a header of several lines."""

import pytest

from tiers import tiered


@pytest.mark.parametrize(
    "header",
    tiered(
        quick=["id,pay,\n,2023,2024"], slow=["id,pay,pay\n,2023,2024", ",pay,pay\n,2023,2024\nid,,"]
    ),
)
def test_years_under_a_heading(workspace, header):
    workspace.divide(
        header + "\na,1,50\nb,2,60\n", players__contribution="pay 2023", players__need="pay 2024"
    )
    assert (workspace.column("contribution"), workspace.column("need")) == ([1, 2], [50, 60])


def test_a_repeated_heading_suggests_its_full_name(workspace):
    assert "Did you mean '2024 need'?" in workspace.refusal(
        ",,2023,2024\nid,c,need,need\na,1,5,6\n"
    )
