//! Runs the motion filter and the link forecast over recorded files.

pub mod predict;
pub mod table;
pub mod text;
pub mod timestamp;
pub mod track;
