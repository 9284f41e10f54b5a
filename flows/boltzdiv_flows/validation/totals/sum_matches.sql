-- Find the cells of labelled rows that equal the sum of a scope, with or without filtered rows.
-- `parts` is the most nonzero cells that make up such a sum, or NULL if it is a single cell.
-- `digits` counts significant digits: 2 for 4,500. `p_value` is roughly the chance of so close a
-- match: the gap, or the place value of the last digit, relative to the amount.
CREATE OR REPLACE TABLE sum_matches AS
WITH sums AS (
    SELECT scope, key, place, sum(total) AS total, sum(numbers) AS numbers,
           sum(nonzero) AS nonzero, bool_and(are_whole) AS are_whole
    FROM part_sums, unnest([false, true]) AS variant(only_eligible)
    WHERE is_eligible OR NOT only_eligible
    GROUP BY scope, key, place, only_eligible
),
candidates AS (
    SELECT row, unnest(['table', 'group', 'section', 'section']) AS scope,
           unnest([0, group_hash, section - 1, section]::UBIGINT[]) AS key, place, amount,
           (label <> 'bare')::INTEGER AS is_name
    FROM label_cells WHERE amount <> 0 AND isfinite(amount)
),
-- A labelled name may be a player, and then it is a part of its group's total and of the table's.
name_sums AS (
    SELECT scope, key, place, sum(amount) AS name_total, count(*) AS names
    FROM candidates WHERE is_name = 1 AND scope <> 'section' GROUP BY scope, key, place
),
comparisons AS (
    SELECT row, place, amount, total, numbers, nonzero, are_whole
    FROM candidates JOIN sums USING (scope, key, place) WHERE numbers > 0
    UNION ALL
    SELECT row, place, amount, total + name_total - is_name * amount,
           numbers + names - is_name, nonzero + names - is_name, are_whole
    FROM candidates JOIN name_sums USING (scope, key, place) JOIN sums USING (scope, key, place)
    WHERE numbers > 0 AND names > is_name
)
SELECT row, place, amount, max(nonzero) FILTER (numbers >= 2) AS parts,
       length(rtrim(regexp_replace(printf('%.11e', abs(amount)), '\.|e.*', '', 'g'), '0')) AS digits,
       greatest(10 ** (floor(log10(abs(amount))) + 1 - digits), 2 * min(abs(amount - total)))
           / abs(amount) AS p_value
FROM comparisons
-- A published total may differ from the sum of its rounded parts.
WHERE abs(amount - total) <= greatest(
    1e-9 * abs(total), least(1e-3 * abs(total), numbers * if(are_whole, 0.5, 0.05)))
GROUP BY row, place, amount
