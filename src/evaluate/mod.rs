//! Overheads, bounds, attacks and reports.
