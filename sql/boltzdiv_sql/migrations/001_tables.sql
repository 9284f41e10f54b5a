-- Private tables. Only the views are public. There are no keys: they slow a large insert severalfold.
-- No list is NULL or empty: DuckDB 1.0 cannot read a stretch of lists that holds no values.
CREATE SCHEMA boltzdiv_data;
CREATE SCHEMA IF NOT EXISTS latest;

CREATE TABLE boltzdiv_data.format (version INTEGER NOT NULL);

CREATE TABLE boltzdiv_data.runs (
    run_no INTEGER NOT NULL,
    run_id VARCHAR NOT NULL,
    scenario VARCHAR NOT NULL,
    status VARCHAR NOT NULL,
    trial VARCHAR,
    superseded BOOLEAN NOT NULL DEFAULT false,
    started_at TIMESTAMP NOT NULL,
    finished_at TIMESTAMP NOT NULL,
    config VARCHAR,
    inputs VARCHAR,
    input_hash VARCHAR,
    fingerprint VARCHAR,
    version VARCHAR NOT NULL,
    error VARCHAR,
    kind VARCHAR,
    utility VARCHAR,
    steepness DOUBLE,
    levy DOUBLE,
    unit DECIMAL(19, 6),
    goods VARCHAR[] NOT NULL,
    has_income BOOLEAN,
    rows_used BIGINT,
    rows_filtered BIGINT,
    rows_rejected BIGINT,
    summary VARCHAR,
    parquet_folder VARCHAR
);

-- Kept columns are added as kept_N. An attribute that the scenario left to its default is NULL.
CREATE TABLE boltzdiv_data.players (
    run_no INTEGER,
    group_id VARCHAR,
    player_id VARCHAR,
    weight DOUBLE,
    income DOUBLE,
    contribution DOUBLE,
    potential DOUBLE,
    need DOUBLE,
    saturation DOUBLE,
    floor DOUBLE,
    cap DOUBLE,
    allocation DOUBLE,
    utility DOUBLE,
    egalitarian_utility DOUBLE,
    contribution_utility DOUBLE,
    need_utility DOUBLE,
    units BIGINT
);

-- Only for runs with several goods. Each list has one entry per good, in the order of runs.goods.
CREATE TABLE boltzdiv_data.baskets (
    run_no INTEGER,
    group_id VARCHAR,
    player_id VARCHAR,
    weight DOUBLE,
    preferences DOUBLE[] NOT NULL,
    by_good DOUBLE[] NOT NULL,
    units BIGINT[] NOT NULL
);

CREATE TABLE boltzdiv_data.kept_columns (slot INTEGER, name VARCHAR, type VARCHAR);

-- A rule's rate is what it gives for each member, unit of contribution or unit of need.
CREATE TABLE boltzdiv_data.divisions (
    run_no INTEGER,
    group_id VARCHAR,
    players BIGINT,
    population DOUBLE,
    total_need DOUBLE,
    pool DOUBLE,
    unallocated DOUBLE,
    unallocated_by_good DOUBLE[],
    beta DOUBLE,
    regime VARCHAR,
    total_utility DOUBLE,
    slope_at_zero DOUBLE,
    ceiling_utility DOUBLE,
    egalitarian_rate DOUBLE,
    egalitarian_utility DOUBLE,
    contribution_rate DOUBLE,
    contribution_utility DOUBLE,
    need_rate DOUBLE,
    need_utility DOUBLE
);

CREATE TABLE boltzdiv_data.curves (
    run_no INTEGER,
    group_id VARCHAR,
    beta DOUBLE,
    total_utility DOUBLE
);

CREATE TABLE boltzdiv_data.rejects (
    run_no INTEGER,
    source VARCHAR,
    line BIGINT,
    column_name VARCHAR,
    value VARCHAR,
    reason VARCHAR
);
