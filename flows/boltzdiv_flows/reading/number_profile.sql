-- Count how the cells of some columns write their numbers. There is one result row for each column:
-- its position, followed by the fields of `Profile` in numbers.py, which fills in the placeholders.
WITH cells AS (
    -- One row for each cell, with its column's `column_index`, its text as `cell`, and `is_typed`.
    SELECT unnest([{cells}], recursive := true) FROM {relation} WHERE {row_filter}),
present AS (
    SELECT *, {normalized} AS plain FROM cells WHERE is_typed OR ({cell_filter} AND NOT {is_missing})),
classified AS (
    SELECT *, {valid_with_point} AS with_point,
           -- The comma in $1,200 or £1,200 is never a decimal mark.
           {valid_with_comma} AND NOT (with_point AND regexp_matches(cell, '^[-−( ]*(US)?[$£].*,')) AS with_comma
    FROM present)
SELECT column_index, count(*) AS present,
       count(*) FILTER (is_typed OR with_point OR with_comma) AS numbers,
       count(*) FILTER (with_point AND NOT with_comma) AS only_point,
       count(*) FILTER (with_comma AND NOT with_point) AS only_comma,
       count(*) FILTER (regexp_full_match(plain, '0\d+|\d{{16,}}')) AS codes,
       count(*) FILTER (contains(plain, '%')) AS percentages,
       count(*) FILTER (with_point AND with_comma AND regexp_matches(plain, '[.]..0$')) AS ending_in_zero,
       count(*) FILTER (NOT is_typed AND regexp_full_match(plain, '[1-9][0-9][0-9]')) AS hundreds,
       arg_max(cell, contains(cell, ','))
           FILTER (with_point AND with_comma AND regexp_matches(plain, '[.,]')) AS ambiguous_example,
       mode(nullif(regexp_extract(cell, {currency_sign}), '') ORDER BY cell) AS currency
FROM classified GROUP BY column_index
