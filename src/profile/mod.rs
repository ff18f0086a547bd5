//! The profile format and the built-in profiles.
