"""`boltzdiv init`: guess what a table's columns mean, and write a draft scenario for it."""
