//! Serial ports and I2C buses. Only Linux has them; elsewhere, opening one says so.

#[cfg_attr(not(target_os = "linux"), path = "elsewhere.rs")]
#[cfg_attr(target_os = "linux", path = "linux.rs")]
mod system;

pub(crate) use system::{Bus, Port};
