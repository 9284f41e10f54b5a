-- Make a view of each player's change from their baseline, and return its totals.
-- `gain` is positive for a player who is better off, and 0 within floating-point error.
CREATE TEMP VIEW baseline_changes AS
WITH everyone AS (
    SELECT group_id, player_id, concat_ws(' ', {names}) AS name, weight, baseline, allocation, tolerance
    FROM run_with_tolerance WHERE weight > 0
    UNION ALL  -- with a weight of 0, as the caller adds the total of all who are left out
    SELECT coalesce(group_id, ''), player_id, '(left out)', 0, baseline, 0, 0 FROM left_out
)
SELECT *, allocation - baseline AS difference, difference / nullif(abs(baseline), 0) AS relative,
       {sign} * difference * (abs(difference) > 1e-12 * abs(baseline) + tolerance)::INT AS gain
FROM everyone;

SELECT count(*) FILTER (gain > 0) AS winners, count(*) FILTER (gain < 0) AS losers,
       count(*) FILTER (baseline IS NULL) AS unknown, coalesce(sum(weight * baseline), 0) AS baseline,
       max(abs(relative)) FILTER (gain < 0) AS largest_relative_loss
FROM baseline_changes
