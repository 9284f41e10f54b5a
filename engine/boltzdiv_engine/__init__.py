"""The mathematics of Boltzmann fair division: arrays in, arrays out."""
