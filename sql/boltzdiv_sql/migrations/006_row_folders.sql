-- A folder of Parquet files that holds a run's rows, by publish.rows. It is listed here before it is
-- made and until it is gone, so that a kill leaves nothing unaccounted for. Without a run_no it is
-- to be removed. `files` gives each table's file names as JSON, and `store` the path of the store
-- that made it: a copy of that store leaves it alone.
CREATE TABLE boltzdiv_data.row_folders (
    folder VARCHAR NOT NULL,
    store VARCHAR NOT NULL,
    files VARCHAR NOT NULL,
    run_no INTEGER
);
