-- Each player before and after. Without an income, "after" is the allocation.
SELECT run_no, run_id, scenario, kind, group_id, weight, need,
       income AS before,
       CASE WHEN has_income THEN income + change ELSE allocation END AS after,
       CASE WHEN has_income THEN change END AS transfer
FROM {members} m
