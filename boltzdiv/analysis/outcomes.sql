-- Totals of player_changes for each outcome in the list $1, in that order.
-- Changes that cancel to within the relative tolerance $2 add up to 0.
SELECT outcome, count(player_id) AS players, coalesce(sum(weight), 0) AS members,
       CASE WHEN abs(fsum(total_change)) > $2 * sum(abs(total_change))
            THEN fsum(total_change) ELSE 0 END AS total_change
FROM unnest($1) WITH ORDINALITY outcomes(outcome, list_order)
LEFT JOIN player_changes USING (outcome)
GROUP BY outcome, list_order ORDER BY list_order
