WITH unpivoted AS (
    -- Two rows for each player, one before and one after, so that one sort serves both.
    SELECT {keys}, weight, is_after,
           greatest(CASE WHEN is_after THEN after ELSE before END, 0) AS amount
    FROM {before_after} p
    CROSS JOIN (VALUES (false), (true)) AS times(is_after)
    WHERE weight > 0 AND (is_after OR before IS NOT NULL){among_largest}
),
ranked AS (
    SELECT *, sum(weight) OVER (PARTITION BY {keys}, is_after ORDER BY amount
                                ROWS UNBOUNDED PRECEDING) AS cumulative_weight,
           sum(weight) OVER (PARTITION BY {keys}, is_after) AS population
    FROM unpivoted
),
spans AS (
    -- Each row covers the population from `low` to `high` percent.
    SELECT {keys}, is_after, amount,
           100 * (cumulative_weight - weight) / population AS low,
           100 * cumulative_weight / population AS high
    FROM ranked
),
split_by_percentile AS (
    -- A row is repeated for each percentile that it overlaps.
    SELECT *, unnest(range(least(floor(low), 99)::BIGINT + 1, least(floor(high), 99)::BIGINT + 2)) AS percentile
    FROM spans
),
by_percentile AS (
    SELECT {keys}, is_after, percentile,
           sum(amount * greatest(least(high, percentile) - greatest(low, percentile - 1), 0)) AS amount
    FROM split_by_percentile
    GROUP BY {keys}, is_after, percentile
),
cumulative AS (
    -- If nobody has anything, the curve is the line of equality.
    SELECT {keys}, is_after, percentile,
           CASE WHEN percentile = 100 THEN 1 ELSE coalesce(
               sum(amount) OVER (PARTITION BY {keys}, is_after ORDER BY percentile)
                   / nullif(sum(amount) OVER (PARTITION BY {keys}, is_after), 0),
               percentile / 100) END AS share
    FROM by_percentile
)
SELECT {keys}, percentile / 100 AS population_share,
       max(share) FILTER (WHERE NOT is_after) AS share_before,
       max(share) FILTER (WHERE is_after) AS share_after
FROM cumulative
GROUP BY {keys}, percentile
