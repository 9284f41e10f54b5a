-- The total paid, the poverty rate and the poverty gap, under Boltzmann and under each rival rule.
WITH by_rule AS (
    SELECT 'boltzmann' AS rule, weight, need, tolerance, allocation,
           endowment + allocation - need AS deficiency
    FROM run_with_tolerance
    UNION ALL
    SELECT rule, weight, need, tolerance, r.allocation, deficiency
    FROM run_rival_allocations r JOIN run_with_tolerance USING (group_id, player_id)
)
SELECT rule, sum(weight * allocation) AS total,
       sum(weight * (deficiency < -1e-12 * need - tolerance)::INT) / nullif(sum(weight), 0) AS poverty,
       sum(weight * CASE WHEN need > 0 THEN least(greatest(-deficiency / need, 0), 1) ELSE 0 END)
           / nullif(sum(weight), 0) AS gap
FROM by_rule GROUP BY rule
