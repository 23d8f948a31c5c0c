//! Peer selection.
