//! Runs the motion filter and the link forecast over recorded files.
//!
//! [`track`] and [`predict`] are those commands. They read through [`text`], [`table`] and
//! [`timestamp`], as does every other command that takes a file which people save or type.

mod flags;
pub mod predict;
pub mod table;
pub mod text;
pub mod timestamp;
pub mod track;
