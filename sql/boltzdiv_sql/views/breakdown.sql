WITH measures AS (
    -- `place` is the position in each player's lists of categories and of counts.
    SELECT run_no, kind, place, name FROM boltzdiv_data.measures
    UNION ALL SELECT run_no, 'by', 1, 'all' FROM boltzdiv_data.runs
    UNION ALL SELECT run_no, 'count', 1, 'members' FROM boltzdiv_data.runs
),
before_after AS (
    -- Without an income, `before` is the baseline. A player who has none gets nothing today.
    SELECT m.run_no, run_id, scenario, kind, has_income, weight, need, allocation, baseline,
           categories, counts, row_error, min_weight,
           CASE WHEN has_income THEN income ELSE coalesce(baseline, 0) END AS before,
           CASE WHEN has_income THEN income + change ELSE allocation END AS after,
           CASE WHEN has_income THEN change
                WHEN kind = 'burden' THEN coalesce(baseline, 0) - allocation
                ELSE allocation - coalesce(baseline, 0) END AS gain
    FROM {members} m
    JOIN {pool_errors} e ON e.run_no = m.run_no AND e.group_id = m.group_id
    LEFT JOIN {labels} l
        ON l.run_no = m.run_no AND l.group_id = m.group_id AND l.player_id = m.player_id
),
by_measure AS (
    -- One row for each player, dimension and way of counting.
    SELECT p.*, {tolerance} AS tolerance,
           d.name AS dimension, coalesce(categories[d.place], 'all') AS category,
           c.name AS counted, weight * coalesce(counts[c.place], 1) AS headcount
    FROM before_after p
    JOIN measures d ON d.run_no = p.run_no AND d.kind = 'by'
    JOIN measures c ON c.run_no = p.run_no AND c.kind = 'count'
),
totals AS (
    SELECT run_id, scenario, dimension, category, counted, kind = 'benefit' AS is_benefit, has_income,
           fsum(headcount) AS population,
           fsum(headcount * before) AS before,
           fsum(headcount * after) AS after,
           fsum(headcount * (gain > tolerance)::INTEGER) AS winners,
           fsum(headcount * (gain < -tolerance)::INTEGER) AS losers,
           fsum(headcount * (before < need * (1 - 1e-12) - tolerance)::INTEGER) AS poor_before,
           fsum(headcount * (after < need * (1 - 1e-12) - tolerance)::INTEGER) AS poor_after,
           fsum(CASE WHEN need > 0 THEN headcount * least(greatest(1 - before / need, 0), 1) ELSE 0 END) AS gap_before,
           fsum(CASE WHEN need > 0 THEN headcount * least(greatest(1 - after / need, 0), 1) ELSE 0 END) AS gap_after,
           fsum(weight * allocation) AS allocation_total,
           fsum(weight * baseline) AS baseline_total
    FROM by_measure
    GROUP BY run_id, scenario, dimension, category, counted, kind, has_income
),
with_baseline_flag AS (
    SELECT *, nullif(population, 0) AS divisor_after,
           count(baseline_total) OVER (PARTITION BY run_id, scenario, dimension, counted) > 0 AS has_baseline
    FROM totals
),
with_divisors AS (
    -- With neither an income nor a baseline, every figure that involves `before` is NULL.
    SELECT *, CASE WHEN has_income OR has_baseline THEN divisor_after END AS divisor_before
    FROM with_baseline_flag
)
SELECT run_id, scenario, dimension, category, counted, population,
       before / divisor_before AS mean_before,
       after / divisor_after AS mean_after,
       winners / divisor_before AS winners_share,
       losers / divisor_before AS losers_share,
       CASE WHEN is_benefit THEN poor_before / divisor_before END AS poverty_before,
       CASE WHEN is_benefit THEN poor_after / divisor_after END AS poverty_after,
       CASE WHEN is_benefit THEN gap_before / divisor_before END AS gap_before,
       CASE WHEN is_benefit THEN gap_after / divisor_after END AS gap_after,
       allocation_total,
       CASE WHEN has_baseline THEN coalesce(baseline_total, 0) END AS baseline_total
FROM with_divisors
