WITH unpivoted AS (
    -- Two rows for each player, one before and one after, so that one sort serves both.
    SELECT p.*, is_after, {tolerance} AS tolerance,
           CASE WHEN is_after THEN after ELSE before END AS holding
    FROM {before_after} p
    JOIN {pool_errors} e ON e.run_no = p.run_no AND e.group_id = p.group_id
    CROSS JOIN (VALUES (false), (true)) AS times(is_after)
    WHERE is_after OR before IS NOT NULL
),
classified AS (
    SELECT {keys}, is_after, weight, greatest(holding, 0) AS amount,
           CASE WHEN kind = 'benefit' THEN holding < need * (1 - 1e-12) - tolerance END AS is_poor,
           transfer > tolerance AS is_winner, transfer < -tolerance AS is_loser
    FROM unpivoted
),
ranked AS (
    SELECT *, sum(weight) OVER (PARTITION BY {keys}, is_after ORDER BY amount
                                ROWS UNBOUNDED PRECEDING) AS cumulative_weight
    FROM classified
),
measured AS (
    SELECT {keys}, is_after, sum(weight) AS population, {gini} AS gini,
           sum(weight * is_poor::INTEGER) / nullif(sum(weight), 0) AS poverty,
           sum(weight * is_winner::INTEGER) / nullif(sum(weight), 0) AS winners,
           sum(weight * is_loser::INTEGER) / nullif(sum(weight), 0) AS losers
    FROM ranked
    GROUP BY {keys}, is_after
)
SELECT {keys},
       max(population) AS population,
       max(gini) FILTER (WHERE NOT is_after) AS gini_before,
       max(gini) FILTER (WHERE is_after) AS gini_after,
       max(poverty) FILTER (WHERE NOT is_after) AS poverty_before,
       max(poverty) FILTER (WHERE is_after) AS poverty_after,
       max(winners) AS winners_share,
       max(losers) AS losers_share
FROM measured
GROUP BY {keys}
