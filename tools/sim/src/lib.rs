//! Many production cores in virtual time. The same seed gives the same run.
//!
//! A [`Fleet`](fleet::Fleet) stands in for the agents: it joins the cores by queues, keeps their
//! cards in memory, and jumps from one deadline to the next. A [`World`](fleet::World) tells it
//! where the rovers are and what their radios can do.

pub mod fleet;
