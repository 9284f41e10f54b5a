WITH moments AS (
    SELECT {keys}, kind, weight, need, moment, before, transfer,
           CASE moment WHEN 'before' THEN before ELSE after END AS holding
    FROM {outcomes} outcomes
    CROSS JOIN (VALUES ('before'), ('after')) AS moments(moment)
    WHERE moment = 'after' OR before IS NOT NULL
),
ranked AS (
    SELECT {keys}, moment, weight, greatest(holding, 0) AS amount,
           -- The margins keep rounding from making anyone poor, a winner or a loser.
           CASE WHEN kind = 'benefit' THEN holding < need * (1 - 1e-12) END AS is_poor,
           (sign(transfer) * (abs(transfer) > 1e-12 * abs(before))::INTEGER)::TINYINT AS direction,
           sum(weight) OVER (PARTITION BY {keys}, moment ORDER BY greatest(holding, 0)
                             ROWS UNBOUNDED PRECEDING) AS reached
    FROM moments
),
measured AS (
    SELECT {keys}, moment, sum(weight) AS population, {gini} AS gini,
           sum(weight * is_poor::INTEGER) / nullif(sum(weight), 0) AS poverty,
           sum(weight * (direction > 0)::INTEGER) / nullif(sum(weight), 0) AS winners,
           sum(weight * (direction < 0)::INTEGER) / nullif(sum(weight), 0) AS losers
    FROM ranked
    GROUP BY {keys}, moment
)
SELECT {keys},
       max(population) AS population,
       max(gini) FILTER (WHERE moment = 'before') AS gini_before,
       max(gini) FILTER (WHERE moment = 'after') AS gini_after,
       max(poverty) FILTER (WHERE moment = 'before') AS poverty_before,
       max(poverty) FILTER (WHERE moment = 'after') AS poverty_after,
       max(winners) AS winners_share,
       max(losers) AS losers_share
FROM measured
GROUP BY {keys}
