-- Each player under each rival, with the columns of _ruled.sql.
SELECT run_id, scenario, kind, m.group_id, m.player_id, weight, need, endowment, v.rule,
       v.allocation, v.utility, t.total_utility
FROM {rivals} v
JOIN {members} m ON m.run_no = v.run_no AND m.group_id = v.group_id AND m.player_id = v.player_id
JOIN boltzdiv_data.rival_totals t ON t.run_no = v.run_no AND t.group_id = v.group_id AND t.rule = v.rule
