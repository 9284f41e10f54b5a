WITH tied AS (
    -- Equal players become one row, so that no order of rows can part them.
    SELECT {keys}, coalesce(before, after) AS rank_by, sum(weight) AS weight,
           sum(weight * before) AS before, sum(weight * after) AS after
    FROM {outcomes} outcomes
    WHERE weight > 0
    GROUP BY {keys}, coalesce(before, after)
),
placed AS (
    SELECT *, (sum(weight) OVER (PARTITION BY {keys} ORDER BY rank_by ROWS UNBOUNDED PRECEDING)
               - weight / 2) / sum(weight) OVER (PARTITION BY {keys}) AS midpoint
    FROM tied
),
summed AS (
    -- A midpoint on a boundary belongs above it, whichever way it was rounded.
    SELECT {keys}, least(floor(10 * midpoint + 1e-9) + 1, 10)::INTEGER AS decile,
           sum(weight) AS population,
           sum(before) / sum(weight) AS mean_before,
           sum(after) / sum(weight) AS mean_after
    FROM placed
    GROUP BY ALL
)
SELECT *, CASE WHEN mean_before > 0 THEN mean_after / mean_before - 1 END AS relative_change
FROM summed
