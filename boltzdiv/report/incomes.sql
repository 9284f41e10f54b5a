-- One group's incomes before and after. A large group comes in 50 steps of income, from none to that
-- below which nine tenths of its members lie, since the few highest would squeeze the rest together.
WITH members AS (
    SELECT weight, income, income + change AS after, marginal_rate, count(*) OVER () > 50 AS is_large,
           sum(weight) OVER (ORDER BY income) / sum(weight) OVER () AS reached
    FROM run_members WHERE group_id = $group AND weight > 0
),
reach AS (SELECT min(income) FILTER (reached >= 0.9 AND income > 0) AS top FROM members)
SELECT sum(weight * income) / sum(weight) AS before,
       sum(weight * after) / sum(weight) AS after, min(after) AS least, max(after) AS most,
       sum(weight * marginal_rate) / sum(weight) FILTER (marginal_rate IS NOT NULL) AS rate,
       max(marginal_rate) AS top_rate, bool_or(is_large) AS is_large
FROM members, reach
WHERE NOT is_large OR income BETWEEN 0 AND top
GROUP BY CASE WHEN is_large THEN ceil(50 * income / top) ELSE income END
ORDER BY before
