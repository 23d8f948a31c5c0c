//! Reads the files that people save or type: [`text`] in any encoding, a CSV [`table`], [`toml`],
//! and a [`timestamp`] in any common spelling. Every command that takes such a file reads it here.

pub mod table;
pub mod text;
pub mod timestamp;
pub mod toml;
