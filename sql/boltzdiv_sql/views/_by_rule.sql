-- Each player under each of the four rules that the paper compares. The other three rules are
-- proportional, so only their rate for each group is stored, and the allocations follow from it.
SELECT m.run_no, run_id, scenario, kind, m.group_id, player_id, weight, need, endowment, rule,
       CASE rule
           WHEN 'boltzmann' THEN allocation
           WHEN 'egalitarian' THEN egalitarian_rate * sign(weight)
           WHEN 'contribution' THEN contribution_rate * greatest(contribution, 0) * sign(weight)
           ELSE need_rate * need * sign(weight)
       END AS allocation,
       CASE rule
           WHEN 'boltzmann' THEN m.utility
           WHEN 'egalitarian' THEN m.egalitarian_utility
           WHEN 'contribution' THEN m.contribution_utility
           ELSE m.need_utility
       END AS utility,
       CASE rule
           WHEN 'boltzmann' THEN d.total_utility
           WHEN 'egalitarian' THEN d.egalitarian_utility
           WHEN 'contribution' THEN d.contribution_utility
           ELSE d.need_utility
       END AS total_utility
FROM {members} m
JOIN boltzdiv_data.divisions d ON d.run_no = m.run_no AND d.group_id = m.group_id
CROSS JOIN (VALUES ('boltzmann'), ('egalitarian'), ('contribution'), ('need')) AS rules(rule)
