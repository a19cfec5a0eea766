//! `gsmpd doctor`.
