-- Each player with the floating-point error that the views allow, for the report and `compare`.
SELECT *, {tolerance} AS tolerance
FROM (SELECT *, income + change AS income_after, coalesce(income, baseline) AS before FROM {members})
JOIN {pool_errors} USING (run_no, group_id)
