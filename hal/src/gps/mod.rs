//! GPS receivers.

mod decoder;

pub use decoder::{Decoder, Epoch};
