//! Several production cores, joined in memory.

mod catalog;
mod desk;
mod faults;
mod groups;
mod placing;
mod radio;
mod repair;
