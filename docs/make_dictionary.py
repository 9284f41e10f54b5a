"""Rewrite data-dictionary.md. Run with `make docs`."""

from pathlib import Path

from boltzdiv_sql.dictionary import data_dictionary

Path(__file__).with_name("data-dictionary.md").write_text(data_dictionary(), encoding="utf-8")
