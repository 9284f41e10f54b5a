"""JSON Lines, and JSON documents that hold an array of rows."""
