-- The rows that are not players, for the cautions, the report and `explain`. Every row repeats the
-- totals. Of several rows with one id, such as those of earlier years, the last is used.
WITH left_out AS (
    SELECT * REPLACE (if(baseline > 0 AND isfinite(baseline), baseline, NULL) AS baseline,
                      if(fixed > 0 AND isfinite(fixed), fixed, NULL) AS fixed)
    FROM ({rows}) WHERE player_id IS NOT NULL
    QUALIFY row_number() OVER (PARTITION BY group_id, player_id ORDER BY row DESC, detail) = 1
)
SELECT struct_pack(group_id, player_id, reason, detail, baseline, fixed) AS player,
       struct_pack(with_fixed := count(fixed) OVER (), with_baseline := count(baseline) OVER (),
                   baseline_total := fsum(baseline * if(isfinite(weight), weight, 1)) OVER ()) AS totals
FROM left_out
-- Keep the largest baselines, and the first rows with a fixed amount, then rejected, then filtered.
QUALIFY row_number() OVER (ORDER BY baseline DESC, row, reason) <= {limit}
     OR row_number() OVER (ORDER BY fixed IS NULL, is_rejected DESC, row, reason) <= {limit}
ORDER BY baseline DESC, row, reason
