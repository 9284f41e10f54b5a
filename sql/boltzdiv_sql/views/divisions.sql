SELECT run_id, scenario, group_id, players, population, total_need, pool, unallocated,
       beta, regime, total_utility, slope_at_zero, ceiling_utility,
       coalesce(floor_factor, 1) AS floor_factor, beta_limit
FROM boltzdiv_data.divisions d
JOIN {runs} r ON r.run_no = d.run_no
