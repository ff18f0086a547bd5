//! Builds profiles from traces.
