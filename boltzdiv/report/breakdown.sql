-- The $limit largest categories of each dimension. Dimensions and counts are in the scenario's
-- order, and categories that are numbers sort as numbers.
SELECT *, count(*) OVER (PARTITION BY dimension, counted) AS categories
FROM run_breakdown
QUALIFY row_number() OVER (PARTITION BY dimension, counted ORDER BY population DESC, category) <= $limit
ORDER BY list_position($dimensions, dimension), list_position($counts, counted),
         TRY_CAST(category AS DOUBLE), category
