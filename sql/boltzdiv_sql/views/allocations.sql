SELECT run_id, scenario, m.group_id, player_id, weight, contribution, potential, need,
       allocation,
       weight * allocation AS allocation_total,
       weight * allocation / nullif(pool, 0) AS share,
       endowment + allocation - need AS deficiency,
       utility,
       (units::DECIMAL(19, 0) * unit)::DECIMAL(38, 6) AS payout,
       income AS income_before,
       income + change AS income_after,
       CASE WHEN has_income THEN change END AS transfer,
       CASE WHEN income > 0 THEN change / income END AS relative_change,
       marginal_rate, baseline, allocation - baseline AS baseline_change
FROM {members} m
JOIN boltzdiv_data.divisions d ON d.run_no = m.run_no AND d.group_id = m.group_id
