//! The names that this crate was released with, for what has moved or been renamed.

#![allow(deprecated, missing_docs)]

#[deprecated(note = "use ExtraRoom")]
pub type Room = crate::ExtraRoom;
#[deprecated(note = "use Certainty")]
pub use crate::Certainty as Verdict;
