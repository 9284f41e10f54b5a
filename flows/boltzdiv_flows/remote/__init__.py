"""Connections to databases and buckets. Each needs its extra, and imports it when first used."""
