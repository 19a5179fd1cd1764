"""Physics and statistics: arrays in, arrays out, with no clock, file or network."""
