"""LAS, LAZ and COPC files as batches of points. docs/inputs.md says what is accepted."""
