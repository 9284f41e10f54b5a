"""Workbooks: calamine reads the values, and the rest is what a sheet shows beyond them."""
