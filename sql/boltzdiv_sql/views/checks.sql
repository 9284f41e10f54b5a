SELECT run_id, scenario, name, passed, value, allowed, detail
FROM boltzdiv_data.checks c
JOIN {runs} r ON r.run_no = c.run_no
