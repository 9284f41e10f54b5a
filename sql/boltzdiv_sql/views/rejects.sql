SELECT run_id, scenario, source, line, column_name, value, reason
FROM boltzdiv_data.rejects j
JOIN {runs} r ON r.run_no = j.run_no
