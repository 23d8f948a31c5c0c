//! Several production cores, joined in memory.

mod absence;
mod balance;
mod catalog;
mod desk;
mod faults;
mod groups;
mod pins;
mod placing;
mod radio;
mod repair;
mod replicas;
mod room;
