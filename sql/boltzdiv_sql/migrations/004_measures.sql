-- `kept` lists a run's slots of kept_columns, as JSON. It is NULL for the runs before this format.
ALTER TABLE boltzdiv_data.runs ADD COLUMN kept VARCHAR;

-- The names under measures.by (kind 'by') and measures.count (kind 'count'), and for each player
-- their values in the same order. Place 1 of each list is 'all' and 1, so that none is empty.
CREATE TABLE boltzdiv_data.measures (run_no INTEGER, kind VARCHAR, place INTEGER, name VARCHAR);

CREATE TABLE boltzdiv_data.labels (
    run_no INTEGER,
    group_id VARCHAR,
    player_id VARCHAR,
    categories VARCHAR[] NOT NULL,
    counts DOUBLE[] NOT NULL
);

CREATE TABLE boltzdiv_data.rivals (
    run_no INTEGER,
    group_id VARCHAR,
    player_id VARCHAR,
    rule VARCHAR,
    allocation DOUBLE,
    utility DOUBLE
);

CREATE TABLE boltzdiv_data.rival_totals (
    run_no INTEGER,
    group_id VARCHAR,
    rule VARCHAR,
    total_utility DOUBLE
);
