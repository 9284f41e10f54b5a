WITH ties_merged AS (
    -- Players with equal amounts become one row, so that they always fall in the same decile.
    SELECT {keys}, coalesce(before, after) AS rank_by, sum(weight) AS weight,
           sum(weight * before) AS before, sum(weight * after) AS after
    FROM {before_after} p
    WHERE weight > 0
    GROUP BY {keys}, coalesce(before, after)
),
ranked AS (
    -- `midpoint` is the fraction of the population that lies below the middle of the row.
    SELECT *, (sum(weight) OVER (PARTITION BY {keys} ORDER BY rank_by ROWS UNBOUNDED PRECEDING)
               - weight / 2) / sum(weight) OVER (PARTITION BY {keys}) AS midpoint
    FROM ties_merged
),
by_decile AS (
    -- A midpoint on a boundary goes to the upper decile, even if rounding put it just below.
    SELECT {keys}, least(floor(10 * midpoint + 1e-9) + 1, 10)::INTEGER AS decile,
           sum(weight) AS population,
           sum(before) / sum(weight) AS mean_before,
           sum(after) / sum(weight) AS mean_after
    FROM ranked
    GROUP BY ALL
)
SELECT *, CASE WHEN mean_before > 0 THEN mean_after / mean_before - 1 END AS relative_change
FROM by_decile
