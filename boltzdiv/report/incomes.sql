-- One group's incomes before and after the division, and its marginal rates.
-- A group of over 50 players is averaged in 50 equal intervals of income, from 0 to the 90th
-- percentile, because the highest incomes would squeeze all others into a corner of the chart.
WITH members AS (
    SELECT weight, income, income + change AS after, marginal_rate, count(*) OVER () > 50 AS is_large,
           sum(weight) OVER (ORDER BY income) / sum(weight) OVER () AS cumulative_share
    FROM run_members WHERE group_id = $group AND weight > 0
),
percentile_90 AS (SELECT min(income) FILTER (cumulative_share >= 0.9 AND income > 0) AS max_income FROM members)
SELECT sum(weight * income) / sum(weight) AS before,
       sum(weight * after) / sum(weight) AS after, min(after) AS lowest, max(after) AS highest,
       sum(weight * marginal_rate) / sum(weight) FILTER (marginal_rate IS NOT NULL) AS rate,
       max(marginal_rate) AS highest_rate, bool_or(is_large) AS is_large
FROM members, percentile_90
WHERE NOT is_large OR income BETWEEN 0 AND max_income
GROUP BY CASE WHEN is_large THEN ceil(50 * income / max_income) ELSE income END
ORDER BY before
