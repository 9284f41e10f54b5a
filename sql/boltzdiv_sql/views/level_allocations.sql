SELECT run_id, scenario, level, node_id, parent_id, amount, floor, cap, beta,
       regime, depth, size, potential, need
FROM boltzdiv_data.levels l
JOIN {runs} r ON r.run_no = l.run_no
