//! Drives the shaper with sockets.
