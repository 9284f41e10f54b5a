WITH held AS (
    SELECT run_id, scenario, kind, group_id, rule, total_utility, weight,
           greatest(endowment + allocation, 0) AS amount,
           endowment + allocation >= need * (1 - 1e-12) AS need_is_met
    FROM {ruled} ruled
),
ranked AS (
    SELECT *, sum(weight) OVER (PARTITION BY run_id, scenario, group_id, rule ORDER BY amount
                                ROWS UNBOUNDED PRECEDING) AS reached
    FROM held
)
SELECT run_id, scenario, group_id, rule,
       max(total_utility) AS total_utility,
       CASE WHEN max(total_utility) IS NOT NULL THEN {gini} END AS gini,
       sum(weight * need_is_met::INTEGER) FILTER (WHERE kind = 'benefit')
           / nullif(sum(weight), 0) AS need_met_share
FROM ranked
GROUP BY run_id, scenario, group_id, rule
