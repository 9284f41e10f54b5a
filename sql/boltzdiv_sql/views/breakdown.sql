WITH names AS (
    SELECT run_no, kind, place, name FROM boltzdiv_data.measures
    UNION ALL SELECT run_no, 'by', 1, 'all' FROM boltzdiv_data.runs
    UNION ALL SELECT run_no, 'count', 1, 'members' FROM boltzdiv_data.runs
),
outcomes AS (
    -- Whoever has no baseline gets nothing today.
    SELECT m.run_no, run_id, scenario, kind, has_income, weight, need, allocation, baseline,
           categories, counts,
           CASE WHEN has_income THEN income ELSE coalesce(baseline, 0) END AS before,
           CASE WHEN has_income THEN income + change ELSE allocation END AS after,
           CASE WHEN has_income THEN change
                WHEN kind = 'burden' THEN coalesce(baseline, 0) - allocation
                ELSE allocation - coalesce(baseline, 0) END AS gain
    FROM {members} m
    LEFT JOIN {labels} l
        ON l.run_no = m.run_no AND l.group_id = m.group_id AND l.player_id = m.player_id
),
counted AS (
    SELECT outcomes.*, d.name AS dimension, coalesce(categories[d.place], 'all') AS category,
           c.name AS counted, weight * coalesce(counts[c.place], 1) AS heads
    FROM outcomes
    JOIN names d ON d.run_no = outcomes.run_no AND d.kind = 'by'
    JOIN names c ON c.run_no = outcomes.run_no AND c.kind = 'count'
),
summed AS (
    -- The margins are those of `distribution`.
    SELECT run_id, scenario, dimension, category, counted, kind = 'benefit' AS is_benefit, has_income,
           fsum(heads) AS population,
           fsum(heads * before) AS before,
           fsum(heads * after) AS after,
           fsum(heads * (gain > 1e-12 * abs(before))::INTEGER) AS winners,
           fsum(heads * (gain < -1e-12 * abs(before))::INTEGER) AS losers,
           fsum(heads * (before < need * (1 - 1e-12))::INTEGER) AS poor_before,
           fsum(heads * (after < need * (1 - 1e-12))::INTEGER) AS poor_after,
           fsum(CASE WHEN need > 0 THEN heads * least(greatest(1 - before / need, 0), 1) ELSE 0 END) AS gap_before,
           fsum(CASE WHEN need > 0 THEN heads * least(greatest(1 - after / need, 0), 1) ELSE 0 END) AS gap_after,
           fsum(weight * allocation) AS allocation_total,
           fsum(weight * baseline) AS baseline_total
    FROM counted
    GROUP BY run_id, scenario, dimension, category, counted, kind, has_income
),
shares AS (
    SELECT *, nullif(population, 0) AS of_after,
           count(baseline_total) OVER (PARTITION BY run_id, scenario, dimension, counted) > 0 AS has_baseline
    FROM summed
),
known AS (
    SELECT *, CASE WHEN has_income OR has_baseline THEN of_after END AS of_before FROM shares
)
SELECT run_id, scenario, dimension, category, counted, population,
       before / of_before AS mean_before,
       after / of_after AS mean_after,
       winners / of_before AS winners_share,
       losers / of_before AS losers_share,
       CASE WHEN is_benefit THEN poor_before / of_before END AS poverty_before,
       CASE WHEN is_benefit THEN poor_after / of_after END AS poverty_after,
       CASE WHEN is_benefit THEN gap_before / of_before END AS gap_before,
       CASE WHEN is_benefit THEN gap_after / of_after END AS gap_after,
       allocation_total,
       CASE WHEN has_baseline THEN coalesce(baseline_total, 0) END AS baseline_total
FROM known
