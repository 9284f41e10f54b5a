SELECT run_id, scenario, status, trial, superseded, started_at, finished_at, config, input_hash, version,
       error, kind, rows_used + rows_filtered + rows_rejected AS rows_read,
       rows_used, rows_filtered, rows_rejected, run_no, approved_by, approved_at
FROM {runs}
