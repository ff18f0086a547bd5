//! Reads and writes the trace formats that researchers have.
