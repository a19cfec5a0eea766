//! The switch as it is installed.
