SELECT run_id, scenario, group_id, beta, total_utility
FROM boltzdiv_data.curves c
JOIN {runs} r ON r.run_no = c.run_no
