-- What one member of each player has before and after the division. Without an income, `before`
-- and `transfer` are NULL, and `after` is the allocation.
SELECT run_no, run_id, scenario, kind, group_id, weight, need,
       income AS before,
       CASE WHEN has_income THEN income + change ELSE allocation END AS after,
       CASE WHEN has_income THEN change END AS transfer
FROM {members} m
