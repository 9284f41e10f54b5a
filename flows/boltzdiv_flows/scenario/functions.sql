-- What DuckDB knows about each function that an expression could call, over all its overloads.
-- The parameter is a regular expression for the names of further functions to treat as volatile.
SELECT
    lower(function_name) AS name,
    bool_or(function_type = 'aggregate') AS is_aggregate,
    bool_or(
        stability IS NOT DISTINCT FROM 'VOLATILE'
        OR regexp_full_match(function_name, ?)
        -- Such a macro could read a table, or return several rows.
        OR regexp_matches(coalesce(macro_definition, ''), '(?i)unnest|\bfrom\b')) AS is_volatile,
    CASE WHEN bool_and(coalesce(parameter_types[1] = 'VARCHAR', false)) THEN 'text'
         WHEN bool_and(coalesce(parameter_types[1] = 'DOUBLE', false)) THEN 'number' END AS first_argument
FROM duckdb_functions()
WHERE function_type IN ('scalar', 'aggregate', 'macro')
GROUP BY ALL
