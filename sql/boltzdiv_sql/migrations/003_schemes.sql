ALTER TABLE boltzdiv_data.players ADD COLUMN size DOUBLE;
ALTER TABLE boltzdiv_data.players ADD COLUMN fixed DOUBLE;
ALTER TABLE boltzdiv_data.players ADD COLUMN baseline DOUBLE;
ALTER TABLE boltzdiv_data.players ADD COLUMN marginal_rate DOUBLE;

-- NULL where no floor was cut, and where no marginal rate limits β.
ALTER TABLE boltzdiv_data.divisions ADD COLUMN floor_factor DOUBLE;
ALTER TABLE boltzdiv_data.divisions ADD COLUMN beta_limit DOUBLE;

CREATE TABLE boltzdiv_data.levels (
    run_no INTEGER,
    depth INTEGER,
    level VARCHAR,
    node_id VARCHAR,
    parent_id VARCHAR,
    amount DOUBLE,
    floor DOUBLE,
    cap DOUBLE,
    beta DOUBLE,
    regime VARCHAR,
    size DOUBLE,
    potential DOUBLE,
    need DOUBLE
);
