"""What is computed from a division, or to compare with it. The modules are independent.

paper_rules      the three proportional rules of the paper's Table 1
claims_rules     rival rules within the same bounds, such as the Talmud rule
upper_bound      the highest total utility of any division, by water-filling
marginal_rates   how much of an extra income a member loses, and the β that limits this
apportionment    payouts in whole units, by the largest remainder method
"""
