"""Life tables and what is read from them: arrays in, arrays out, with age on the first axis."""
