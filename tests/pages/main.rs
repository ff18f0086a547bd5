//! Pages: reading HAR files, and loading them in closed loop.

mod model;
