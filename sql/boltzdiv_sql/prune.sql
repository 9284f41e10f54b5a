-- The runs to drop: those older than the last N successful runs of their scenario. N is the
-- parameter. Failed runs, held runs and trials count towards N only if a scenario has nothing else.
WITH marked AS (
    SELECT run_no, scenario, status = 'succeeded' AND trial IS NULL AND NOT superseded AS is_result
    FROM boltzdiv_data.runs
),
kept AS (
    FROM marked
    QUALIFY is_result = bool_or(is_result) OVER (PARTITION BY scenario)
        AND row_number() OVER (PARTITION BY scenario, is_result ORDER BY run_no DESC) <= ?
)
SELECT run_no FROM marked
WHERE run_no < (SELECT min(run_no) FROM kept WHERE kept.scenario = marked.scenario)
