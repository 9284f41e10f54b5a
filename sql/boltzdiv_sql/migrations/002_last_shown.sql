-- The run that was reused since the last one was stored, if any: commands take it by default.
-- With this format the views take no levy from a row of weight 0.
CREATE TABLE boltzdiv_data.reused (run_id VARCHAR NOT NULL);
