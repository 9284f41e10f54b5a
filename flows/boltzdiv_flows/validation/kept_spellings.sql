-- Count the cells of the kept columns by how they are written. kept_types.py fills in the placeholders.
WITH kept_cells AS (
    -- One row for each cell: its column's `position` and `is_quantity`, its `text` and its `number`.
    SELECT unnest([{cells}], recursive := true) FROM {players})
SELECT position,
       CASE WHEN number IS NULL THEN 'missing'
            WHEN NOT isfinite(number) THEN 'text'
            WHEN regexp_full_match(text, {code})
                 AND (NOT is_quantity OR regexp_full_match(text, '0\d+|\d{{16,}}')) THEN 'text'
            WHEN number <> trunc(number) OR abs(number) > 1e15 THEN 'fraction'
            ELSE 'whole' END AS kind,
       CASE WHEN NOT is_quantity AND number NOTNULL THEN strlen(text) - nullif(strpos(text, '.'), 0) END AS decimals,
       decimals > 1 AND ends_with(text, '0') AS is_padded,
       count(*)
FROM kept_cells WHERE text IS NOT NULL GROUP BY ALL
