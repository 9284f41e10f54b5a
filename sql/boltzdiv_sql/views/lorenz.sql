WITH moments AS (
    SELECT {keys}, weight, is_after,
           greatest(CASE WHEN is_after THEN after ELSE before END, 0) AS amount
    FROM {outcomes} outcomes
    CROSS JOIN (VALUES (false), (true)) AS moments(is_after)
    WHERE weight > 0 AND (is_after OR before IS NOT NULL){among_largest}
),
ranked AS (
    SELECT *, sum(weight) OVER (PARTITION BY {keys}, is_after ORDER BY amount
                                ROWS UNBOUNDED PRECEDING) AS reached,
           sum(weight) OVER (PARTITION BY {keys}, is_after) AS population
    FROM moments
),
pieces AS (
    -- A row that spans several hundredths of the population is cut at their borders.
    SELECT {keys}, is_after, amount,
           100 * (reached - weight) / population AS low, 100 * reached / population AS high,
           unnest(range(least(floor(100 * (reached - weight) / population), 99)::BIGINT + 1,
                        least(floor(100 * reached / population), 99)::BIGINT + 2)) AS step
    FROM ranked
),
hundredths AS (
    SELECT {keys}, is_after, step,
           sum(amount * greatest(least(high, step) - greatest(low, step - 1), 0)) AS amount
    FROM pieces
    GROUP BY {keys}, is_after, step
),
shares AS (
    SELECT {keys}, is_after, step,
           CASE WHEN step = 100 THEN 1 ELSE coalesce(
               sum(amount) OVER (PARTITION BY {keys}, is_after ORDER BY step)
                   / nullif(sum(amount) OVER (PARTITION BY {keys}, is_after), 0),
               step / 100) END AS share
    FROM hundredths
)
SELECT {keys}, step / 100 AS population_share,
       max(share) FILTER (WHERE NOT is_after) AS share_before,
       max(share) FILTER (WHERE is_after) AS share_after
FROM shares
GROUP BY {keys}, step
