WITH moments AS (
    SELECT {keys}, kind, weight, need, is_after, before, transfer,
           CASE WHEN is_after THEN after ELSE before END AS holding
    FROM {outcomes} outcomes
    CROSS JOIN (VALUES (false), (true)) AS moments(is_after)
    WHERE is_after OR before IS NOT NULL
),
ranked AS (
    SELECT {keys}, is_after, weight, greatest(holding, 0) AS amount,
           -- The margins keep rounding from making anyone poor, a winner or a loser.
           CASE WHEN kind = 'benefit' THEN holding < need * (1 - 1e-12) END AS is_poor,
           (sign(transfer) * (abs(transfer) > 1e-12 * abs(before))::INTEGER)::TINYINT AS direction,
           sum(weight) OVER (PARTITION BY {keys}, is_after ORDER BY greatest(holding, 0)
                             ROWS UNBOUNDED PRECEDING) AS reached
    FROM moments
),
measured AS (
    SELECT {keys}, is_after, sum(weight) AS population, {gini} AS gini,
           sum(weight * is_poor::INTEGER) / nullif(sum(weight), 0) AS poverty,
           sum(weight * (direction > 0)::INTEGER) / nullif(sum(weight), 0) AS winners,
           sum(weight * (direction < 0)::INTEGER) / nullif(sum(weight), 0) AS losers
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
