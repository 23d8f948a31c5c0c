//! The planner, against checks that share none of its code.

mod cases;
mod problems;
mod random;
mod reference;
mod schedules;
