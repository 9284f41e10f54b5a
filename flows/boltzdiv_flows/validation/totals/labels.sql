-- The labelled rows, filtered ones included. Section N is the run of rows after the Nth of them.
CREATE OR REPLACE TABLE labels AS
SELECT rowid AS row, label::VARCHAR AS label, row_number() OVER (ORDER BY rowid) AS section,
       if({group_id} IS NULL, NULL, hash({group_id})) AS group_hash, [{amounts}] AS amounts
FROM cells WHERE label IS NOT NULL;

-- The eligible ones, with a row for each number column. `place` counts those columns from 1.
CREATE OR REPLACE TABLE label_cells AS
SELECT * EXCLUDE (amounts), unnest(amounts) AS amount, generate_subscripts(amounts, 1) AS place
FROM labels SEMI JOIN eligible USING (row);
