-- Each player under each rule of measures.rivals, with the same columns as _by_rule.sql.
SELECT m.run_no, run_id, scenario, kind, m.group_id, m.player_id, weight, need, endowment,
       rival.rule, rival.allocation, rival.utility, totals.total_utility
FROM {rivals} rival
JOIN {members} m
    ON m.run_no = rival.run_no AND m.group_id = rival.group_id AND m.player_id = rival.player_id
JOIN boltzdiv_data.rival_totals totals
    ON totals.run_no = rival.run_no AND totals.group_id = rival.group_id AND totals.rule = rival.rule
