//! Rovers in network namespaces, for the testbed and the benchmark. Neither the namespaces nor the
//! programs in them outlive their owner.

mod network;
mod process;

pub use network::{BROADCAST, INTERFACE, LAPTOP, Network, address};
pub use process::{Process, batch, restart_in_new_namespace, run};
