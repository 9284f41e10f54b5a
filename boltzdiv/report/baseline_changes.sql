-- Make a view of each player's change from their baseline, and return its totals.
-- `gain` is positive for a player who is better off, and 0 within floating-point error.
CREATE TEMP VIEW baseline_changes AS
SELECT group_id, player_id, concat_ws(' ', {names}) AS name, weight, baseline, allocation,
       allocation - baseline AS difference, difference / nullif(abs(baseline), 0) AS relative,
       {sign} * difference * (abs(difference) > 1e-12 * abs(baseline))::INT AS gain
FROM run_members WHERE weight > 0;

SELECT count(*) FILTER (gain > 0) AS winners, count(*) FILTER (gain < 0) AS losers,
       count(*) FILTER (baseline IS NULL) AS unknown, coalesce(sum(weight * baseline), 0) AS baseline,
       max(abs(relative)) FILTER (gain < 0) AS largest_relative_loss
FROM baseline_changes
