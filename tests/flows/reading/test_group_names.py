"""Group names that look the same are different groups, with a warning."""

import pytest


def test_groups_that_differ_in_case_or_spacing_give_a_warning(workspace):
    table = "id,g,c,need\n1,CA,1,9\n2,ca,1,9\n3,C A,1,9\n4,NY,1,9\n"
    summary = workspace.divide(table, players__group="g")
    assert summary.groups == 4
    assert "'C A' and 'CA' and 'ca'" in summary.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("twin", ["Ｓüｄ", "Süd.", "Sü\u200bd"])
def test_groups_that_differ_in_unicode_or_punctuation_give_a_warning(workspace, twin):
    summary = workspace.divide(f"id,g,c,need\n1,Süd,1,9\n2,{twin},1,9\n", players__group="g")
    assert "kept apart" in summary.warnings[0]
