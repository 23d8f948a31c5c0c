//! Plans the cheapest way from one layout to another.
//!
//! A [`Problem`] says which sites hold each object now, and which should. [`plan`] finds copies and
//! deletes that are valid one by one, and [`schedule`] says which of them can run side by side.
//!
//! ```
//! use caravan_planner::{Object, Problem, Rules, Site, Step, Strategy, plan};
//!
//! let sites = ["rover", "base"].map(|name| Site { name: name.into(), capacity: 10 });
//! let cost = vec![vec![None, Some(3.0)], vec![Some(3.0), None]];
//! let map = Object { name: "map".into(), size: 5, from: vec![0], to: vec![1], ..Object::default() };
//! let problem = Problem::new(sites.into(), cost, vec![map], Rules::default())?;
//!
//! let plan = plan(&problem, Strategy::default())?;
//! assert_eq!(plan.cost, 15.0);
//! assert_eq!(plan.steps[0], Step::Copy { object: 0, from: 0, to: 1 });
//! # Ok::<(), anyhow::Error>(())
//! ```
//!
//! Inside, a `survey` finds each object's cheapest route through the `network`, by its `trees`.
//! Then `ours`, with a `search` of small problems, or a `published` strategy puts steps in order on
//! a `layout`, and `revise` improves them. Where that fails, `no_plan` says why. `file` and
//! `command` are the two ends of `caravan plan`.

mod command;
mod compat;
mod file;
mod layout;
mod network;
mod no_plan;
mod ours;
mod plan;
mod problem;
mod published;
mod revise;
mod schedule;
mod search;
mod step;
mod strategy;
mod survey;
mod trees;
mod unit;

pub use command::{Command, run};
pub use compat::*;
pub use no_plan::{Certainty, ExtraRoom, NoPlan};
pub use plan::{Plan, plan};
pub use problem::{Object, Problem, ProblemError, Rules, Site};
pub use schedule::{Schedule, Timing, schedule};
pub use step::Step;
pub use strategy::Strategy;
