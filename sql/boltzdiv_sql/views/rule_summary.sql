WITH holdings AS (
    SELECT p.*, row_error, min_weight, endowment AS before, endowment + allocation AS after
    FROM {by_rule} p
    JOIN {pool_errors} e ON e.run_no = p.run_no AND e.group_id = p.group_id
),
classified AS (
    SELECT run_id, scenario, kind, group_id, rule, total_utility, weight, greatest(after, 0) AS amount,
           after >= need * (1 - 1e-12) - {tolerance} AS need_is_met
    FROM holdings
),
ranked AS (
    SELECT *, sum(weight) OVER (PARTITION BY run_id, scenario, group_id, rule ORDER BY amount
                                ROWS UNBOUNDED PRECEDING) AS cumulative_weight
    FROM classified
)
SELECT run_id, scenario, group_id, rule,
       max(total_utility) AS total_utility,
       CASE WHEN max(total_utility) IS NOT NULL THEN {gini} END AS gini,
       sum(weight * need_is_met::INTEGER) FILTER (WHERE kind = 'benefit')
           / nullif(sum(weight), 0) AS need_met_share
FROM ranked
GROUP BY run_id, scenario, group_id, rule
