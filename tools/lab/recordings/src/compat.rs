//! The names that this crate was released with, for what has moved or been renamed.

#![allow(deprecated, missing_docs)]

#[deprecated(note = "use caravan_input")]
pub use caravan_input::{table, text, timestamp};
