//! The commands that store, list, check and delete files.

pub mod list;
pub mod locations;
pub mod put;
pub mod remove;
pub mod shared;
pub mod upload;
pub mod verify;
pub mod versions;
pub mod walk;
